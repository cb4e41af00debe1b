package sim

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/fib"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// A simKernel plays the kernel's tables of a node with node.forwarder: kernel. Its lo has the
// index 1, and its eth0 the index 2.
type simKernel struct {
	n *simNode
	fib.Table
}

func (*simKernel) Watch(netip.Prefix)   {}
func (*simKernel) Unwatch(netip.Prefix) {}

var (
	toB      = netip.MustParsePrefix("192.0.2.2/32")
	popEntry = &fib.Entry{Hops: []fib.Hop{{Interface: 1}}}
)

func kernelHost(labels int, input bool) *fib.Host {
	return &fib.Host{
		PlatformLabels: labels, Indexes: map[string]int{"lo": 1, "eth0": 2}, Addresses: []fib.Address{{Prefix: toB, Interface: 1}},
		Interfaces: map[int]fib.Interface{1: {Name: "lo", Local: true}, 2: {Name: "eth0", Input: input}},
	}
}

func hopTo(gateway string, labels ...mpls.Label) fib.Hop {
	return fib.Hop{Interface: 2, Gateway: netip.MustParseAddr(gateway), Labels: labels}
}

func routeToB(hops ...fib.Hop) *fib.Change {
	return &fib.Change{Routes: map[netip.Prefix]*fib.Route{toB: {Match: toB, Entry: fib.Entry{Hops: hops}}}}
}

func labelEntry(label mpls.Label, e *fib.Entry) *fib.Change {
	return &fib.Change{Labels: map[mpls.Label]*fib.Entry{label: e}}
}

// attach has a node's new process read the tables.
func (k *simKernel) attach(n *simNode) {
	k.n = n
	n.Agent.Sessions.Forwarding.Follow(k)
	n.Agent.Sessions.Forwarding.KernelChanged(new(fib.Change(k.Table)))
}

func (k *simKernel) change(c *fib.Change) {
	k.Apply(c)
	k.n.Agent.Sessions.Forwarding.KernelChanged(c)
}

// forwardedByKernels returns the kernels of A and B, which both carry the label 100 as they should.
func forwardedByKernels(t *testing.T, a, b setup) (w *world, ingress, egress *simKernel) {
	w, ingress, egress = newWorld(t, 1), new(simKernel), new(simKernel)
	a.node, b.node, a.stored, b.stored = "forwarder: kernel", "forwarder: kernel", true, true
	nodeA, nodeB := w.pair(a, b)
	for k, n := range map[*simKernel]*simNode{ingress: nodeA, egress: nodeB} {
		k.Apply(&fib.Change{Host: kernelHost(1000, true)})
		k.n = n
	}
	ingress.Apply(routeToB(hopTo(addrB, 100)))
	egress.Apply(labelEntry(100, popEntry))
	ingress.attach(nodeA)
	egress.attach(nodeB)
	w.run(3 * time.Second)
	w.expectHealthy(nodeA, nodeB)
	nodeA.events, nodeB.events = nil, nil
	return w, ingress, egress
}

func (w *world) expectReason(n *simNode, part string) {
	w.t.Helper()
	if s := n.session(); !strings.Contains(s.Reason, part) {
		w.t.Errorf("want %q:%s", part, brief(s))
	}
}

func TestEgressThatTheKernelWouldNotServeKeepsItsSessionDown(t *testing.T) {
	for reason, c := range map[string]struct {
		fault *fib.Change
		code  lspping.ReturnCode
	}{
		"no entry for 100":                    {labelEntry(100, nil), lspping.NoLabelEntry},
		"net.mpls.conf.eth0.input is 0":       {&fib.Change{Host: kernelHost(1000, false)}, lspping.NoLabelEntry},
		"net.mpls.platform_labels is 0":       {&fib.Change{Host: kernelHost(0, true)}, lspping.NoLabelEntry},
		"has label 77 via 192.0.2.9 dev eth0": {labelEntry(100, &fib.Entry{Hops: []fib.Hop{hopTo("192.0.2.9", 77)}}), lspping.LabelSwitched},
		"has no label via 192.0.2.9 dev eth0": {labelEntry(100, &fib.Entry{Hops: []fib.Hop{hopTo("192.0.2.9")}}), lspping.LabelSwitched},
	} {
		t.Run(reason, func(t *testing.T) {
			w, a, b := forwardedByKernels(t, paths(ingressPath("")), paths(egressPath))
			b.change(c.fault)
			w.run(time.Hour)
			w.expectReason(b.n, reason)
			if s := b.n.session(); s.State != bfd.Down || s.Diag != bfd.DiagPathDown || !s.Defects.Has(defect.ForwardingMismatch) || !s.Alarm {
				t.Error(brief(s))
			}
			if s := a.n.session(); !s.SignalFail || !s.Alarm || s.Peer.Diag != bfd.DiagPathDown || a.n.pingOnce("p", probe.PingOptions{}).Result.Code != c.code {
				t.Error(brief(s))
			}
			for _, restart := range restarts {
				b.attach(restart(b.n))
				w.run(time.Minute)
				a.n.expectNothingCleared()
			}
			b.change(&fib.Change{Host: kernelHost(1000, true), Labels: labelEntry(100, popEntry).Labels})
			w.run(10 * time.Second)
			w.expectHealthy(a.n, b.n)
		})
	}
}

func TestEgressNeedsMPLSInputOnlyForLabelledPackets(t *testing.T) {
	for labels, fails := range map[string]bool{"[implicit-null]": false, "[explicit-null]": true} {
		w := newWorld(t, 1)
		a, b := w.pair(paths(strings.Replace(ingressPath(""), "[100]", labels, 1)), setup{node: "forwarder: kernel", paths: []string{strings.Replace(egressPath, "100", "implicit-null", 1)}})
		k := &simKernel{Table: fib.Table{Host: kernelHost(1000, true)}}
		k.attach(b)
		w.expectUp(time.Second, a, b)
		k.change(&fib.Change{Host: kernelHost(1000, false)})
		w.run(5 * time.Second)
		if s := a.session(); s.SignalFail != fails {
			t.Errorf("%s:%s", labels, brief(s))
		}
	}
}

func TestIngressReportsARouteThatIsNotItsPath(t *testing.T) {
	for reason, fault := range map[string]*fib.Change{
		"no route to 192.0.2.2/32": {Routes: map[netip.Prefix]*fib.Route{toB: {}}},
		"has label 999 via 192.0.2.2 dev eth0, but the path has label 100 via 192.0.2.2 dev eth0": routeToB(hopTo(addrB, 999)),
		"has no label via 192.0.2.2":  routeToB(hopTo(addrB)),
		"has label 100 via 192.0.2.9": routeToB(hopTo("192.0.2.9", 100)),
		"has label 5 via 192.0.2.2":   routeToB(hopTo(addrB, 100), hopTo(addrB, 5)),
	} {
		t.Run(reason, func(t *testing.T) {
			w, a, _ := forwardedByKernels(t, paths(ingressPath("")), paths(egressPath))
			a.change(fault)
			w.run(4 * time.Second)
			for _, restart := range restarts {
				w.expectSeen(a.n.session(), "forwarding-mismatch fail alarm")
				w.expectReason(a.n, reason)
				next := restart(a.n)
				w.run(300 * ms) // the kernel is read late
				a.attach(next)
				w.run(10 * time.Second)
				a.n.expectNothingCleared()
			}
			a.change(routeToB(hopTo(addrB, 100)))
			w.expectHealthy(a.n)
		})
	}
}

func TestMomentOfReconvergenceIsNoMismatch(t *testing.T) {
	w, a, b := forwardedByKernels(t, paths(ingressPath("")), paths(egressPath))
	for range 3 {
		a.change(routeToB())
		b.change(labelEntry(100, nil))
		w.run(900 * ms)
		a.change(routeToB(hopTo(addrB, 100)))
		b.change(labelEntry(100, popEntry))
		w.run(200 * ms)
	}
	if len(a.n.events)+len(b.n.events) > 0 {
		t.Error(a.n.events, b.n.events)
	}
}

func TestPathThatTheRouteDoesNotUseIsAStandbyWhileItUsesAnother(t *testing.T) {
	w, a, b := forwardedByKernels(t, paths(ingressPath("")), paths(egressPath))
	other := strings.NewReplacer("name: p", "name: q", "100", "200")
	b.change(labelEntry(200, popEntry))
	w.must(b.n.addPath(other.Replace(egressPath)))
	w.must(a.n.addPath(other.Replace(ingressPath(""))))
	w.run(5 * time.Second)
	w.expectHealthy(a.n, b.n)
	a.change(routeToB(hopTo(addrB, 200)))
	w.run(5 * time.Second)
	w.expectHealthy(a.n)
	w.must(a.n.removePath("q"))
	w.run(5 * time.Second)
	w.expectSeen(a.n.session(), "forwarding-mismatch fail alarm")
}

func TestSessionFollowsTheKernelsToANewLabel(t *testing.T) {
	w, a, b := forwardedByKernels(t, paths(ingressPath("")), paths(egressPath, strings.NewReplacer("name: p", "name: q", "100", "200").Replace(egressPath)))
	b.change(&fib.Change{Labels: map[mpls.Label]*fib.Entry{100: nil, 200: popEntry}})
	w.run(300 * ms)
	a.change(routeToB(hopTo(addrB, 200)))
	a.n.reload("[100]", "[200]")
	w.run(time.Minute)
	w.expectUnbroken(a.n, b.n)
	if name := b.n.session().Name; name != "q" {
		t.Errorf("the egress's session is on %s", name)
	}
}

func TestMismatchEndsWithTheKeyThatChecksIt(t *testing.T) {
	w, a, b := forwardedByKernels(t, paths(ingressPath("")), paths(egressPath))
	a.change(routeToB())
	b.change(labelEntry(100, nil))
	w.run(10 * time.Second)
	for _, k := range []*simKernel{a, b} {
		k.n.reload("kernel", "other")
		k.n.Agent.Sessions.Forwarding.Follow(nil)
	}
	w.run(10 * time.Second)
	w.expectHealthy(a.n, b.n)
}
