package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/mpls"
)

// wayBack is an LSP from B to A, whose FEC ends in its label's last digit.
func wayBack(label int) string {
	return fmt.Sprintf("{name: back%d, fec: 'ldp:10.0.0.%d/32', out: {link: core, next_hop: %s, labels: [%[1]d]}}", label, label%10, addrA)
}

// bfdLabels runs for a while, and returns the labels under which n sent BFD. Zero is for routed.
func (n *simNode) bfdLabels(d time.Duration) (labels []mpls.Label) {
	sent := n.world.record()
	n.world.run(d)
	for _, p := range *sent {
		switch {
		case p.from == n.ethernet():
			labels = append(labels, topLabel(p.Data))
		case p.from.Addr() == n.address && p.Protocol == frame.RoutedBFD:
			labels = append(labels, 0)
		}
	}
	slices.Sort(labels)
	return slices.Compact(labels)
}

func TestReversePathIsSetChangedAndWithdrawnWithNoDown(t *testing.T) {
	for _, dialect := range []string{"rfc5884", "draft01", "rfc7759"} {
		w := newWorld(t, 1)
		monitored := func(reverse string) string { return ingressPath("bootstrap: " + dialect + ", " + reverse) }
		a, b := w.pair(
			paths(monitored("reverse_path: 'ldp:10.0.0.1/32'"), bindingOf("x", 301), bindingOf("y", 302)),
			paths(egressPath, wayBack(301), wayBack(302)))
		if got := b.bfdLabels(time.Second); !slices.Equal(got, []mpls.Label{301}) {
			t.Fatalf("%s: from its first packet, the egress sent under %v", dialect, got)
		}
		for _, step := range []struct {
			reverse string
			want    mpls.Label
		}{{"reverse_path: 'ldp:10.0.0.2/32'", 302}, {"", 0}, {"reverse_path: 'ldp:10.0.0.1/32'", 301}} {
			if _, err := a.add(monitored(step.reverse)); err != nil {
				t.Fatal(err)
			}
			w.run(100 * ms)
			if got := b.bfdLabels(time.Second); !slices.Equal(got, []mpls.Label{step.want}) {
				t.Errorf("%s, %q: the egress sent under %v", dialect, step.reverse, got)
			}
		}
		if w.expectHealthy(a, b); a.session().Downs != 0 {
			t.Errorf("%s: %s", dialect, brief(a.session()))
		}
	}
}

func TestRemovedReversePathIsLeftAndReported(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(ingressPath("reverse_path: 'ldp:10.0.0.1/32', verify_interval: 5s"), bindingOf("x", 301)), paths(egressPath, wayBack(301)))
	w.expectUp(time.Second, a, b)
	if err := b.removePath("back301"); err != nil {
		t.Fatal(err)
	}
	if got := b.bfdLabels(6 * time.Second); !slices.Equal(got, []mpls.Label{0}) {
		t.Errorf("the egress sent under %v", got)
	}
	if refused := a.last(event.Refused).Session; refused.State != bfd.Up || refused.Downs != 0 || !strings.Contains(refused.Reason, "193") {
		t.Error(brief(refused))
	}
}

func TestEgressAnswersEachKindOfReversePath(t *testing.T) {
	const known, unknown = "0001 0005 0a000001 20000000", "0001 0005 0a000009 20000000"
	const multicast = "0011 0014 00000001 0000 0007 c0000201 c0000201 0000 0001" // an RSVP P2MP session
	reverse := func(fecs string) string {
		return fmt.Sprintf("4000 %04x %s", len(strings.ReplaceAll(fecs, " ", ""))/2, fecs)
	}
	for name, c := range map[string]struct {
		tlvs, want string
		sessions   int
	}{
		"known":            {disc5884 + reverse(known), replyWith(2, 3, 1, "000f 0004 xxxxxxxx"), 1},
		"empty":            {disc5884 + reverse(""), replyWith(2, 3, 1, "000f 0004 xxxxxxxx"), 1},
		"unknown":          {disc5884 + reverse(unknown), replyWith(2, 193, 0, disc5884+reverse(unknown)), 0},
		"multicast":        {disc5884 + reverse(multicast), replyWith(2, 192, 0, disc5884+reverse(multicast)), 0},
		"no discriminator": {reverse(known), replyWith(2, 1, 0, ""), 0},
		"129 sub-TLVs":     {disc5884 + reverse(strings.Repeat(known, 129)), replyWith(2, 1, 0, ""), 0},
	} {
		w := newWorld(t, 1)
		b := w.start(addrB, paths(egressPath, wayBack(301)))
		if got := w.router(addrA).ask(ldpStack + c.tlvs); !matches(got, c.want) || len(b.sessions()) != c.sessions {
			t.Errorf("%s: %d sessions after the reply %x", name, len(b.sessions()), got)
		}
	}
}

func TestEgressMovesToTheReversePathThatReplacesItsOwn(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(ingressPath("reverse_path: 'ldp:10.0.0.1/32'"), bindingOf("x", 301)), paths(egressPath))
	w.must(b.setPaths("rsvp", wayBack(301)))
	w.expectUp(time.Second, a, b)
	w.run(2 * time.Second)
	w.must(b.setPaths("rsvp", strings.Replace(wayBack(301), "back301", "other", 1)))
	if got := b.bfdLabels(5 * time.Second); !slices.Equal(got, []mpls.Label{301}) {
		t.Errorf("the egress sent under %v", got)
	}
}

func TestResumedIngressDetectsACutWhateverTheOrderOfThePaths(t *testing.T) {
	monitored, binding := ingressPath("reverse_path: 'ldp:10.0.0.1/32'"), "{name: x, fec: 'ldp:10.0.0.1/32', in: {label: 301}}"
	for i, order := range [][]string{{binding, monitored}, {monitored, binding}, {monitored, bindingOf("x", 301)}} {
		w := newWorld(t, 1)
		a, b := w.pair(paths(order...), paths(egressPath, wayBack(301)))
		w.expectUp(time.Second, a, b)
		w.run(2 * time.Second)
		a.leave()
		w.carry = lose
		a = a.startAgain()
		if took := w.runUntil(20*time.Second, func() bool { return a.session().State != bfd.Up }); took > time.Second {
			t.Errorf("order %d: Down after %v", i, took)
		}
	}
}
