package sim

import (
	"errors"
	"fmt"
	"testing"
)

func numberedTP(name string, lsp, in int, more string) string {
	return fmt.Sprintf("{name: %s, fec: 'static-lsp:src=192.0.2.1,src-tunnel=7,dst=192.0.2.2,dst-tunnel=9,lsp=%d', in: {label: %d}, out: {link: core, next_hop: %s, labels: [%d]}, %s}",
		name, lsp, in, addrB, 500+lsp, more)
}

// wireUnder is a pseudowire, which may not share its label with an LSP.
func wireUnder(in int) string {
	return fmt.Sprintf("{name: p2, fec: 'pwid:src=192.0.2.2,dst=192.0.2.1,id=1,type=5', in: {label: %d}}", in)
}

func TestKernelRefusalLeavesNoTwoPathsOnOneLabel(t *testing.T) {
	w := newWorld(t, 1)
	a := w.start(addrA, setup{stored: true})
	w.must(a.setPaths("rsvp", numberedTP("p1", 1, 101, ""), wireUnder(102)))
	a.plane.refusal = errors.New("no CAP_BPF")
	t.Log(a.setPaths("rsvp", numberedTP("p1", 1, 103, "block: true"), wireUnder(101)))
	if label := a.Agent.Path("p1").In.Label; label == a.Agent.Path("p2").In.Label {
		t.Errorf("both have the label %v", label)
	}
	if a = a.restart(); len(a.runningPaths()) != 2 {
		t.Errorf("%d of 2 paths run after a restart", len(a.runningPaths()))
	}
}

func TestKernelRefusalLeavesNoClientWithoutItsServer(t *testing.T) {
	w := newWorld(t, 1)
	a := w.start(addrA, setup{stored: true})
	w.must(a.setPaths("rsvp", numberedTP("s", 1, 101, ""), numberedTP("c", 2, 102, "server: s")))
	a.plane.refusal = errors.New("no CAP_BPF")
	t.Log(a.setPaths("rsvp", numberedTP("c", 2, 102, "block: true")))
	if server := a.Agent.Path("c").Server; server != "" && a.Agent.Path(server) == nil {
		t.Errorf("its server %q is gone", server)
	}
	if a = a.restart(); a.Agent.Path("c") == nil {
		t.Error("the client does not run after a restart")
	}
}
