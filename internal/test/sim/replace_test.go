package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
)

type twoEnds struct{ a, b setup }

// everyKindOfSession returns the ends of one path or peer of each kind.
func everyKindOfSession() map[string]twoEnds {
	all := map[string]twoEnds{"rfc5884": {paths(ingressPath("bootstrap: rfc5884")), paths(egressPath)}}
	for _, how := range []string{oneHop, multihop, oneHop + ", key: 7"} {
		all["peer, "+how] = twoEnds{setup{keys: key7, peers: []string{peer(addrB, addrA, how)}}, setup{keys: key7, peers: []string{peer(addrA, addrB, how)}}}
	}
	for _, dialect := range []string{"none", "rfc7759", "draft01"} {
		for _, more := range []string{"encap: udp", "encap: udp, key: 7", "encap: gach", "encap: gach, cv: true", "encap: gach, cv: true, key: 7", "encap: gach, mode: independent"} {
			if dialect == "draft01" && strings.Contains(more, "independent") {
				continue
			}
			monitor := "bootstrap: " + dialect + ", " + more
			a, b := bothEnds(1, "", monitor)
			all[monitor] = twoEnds{a, b}
		}
	}
	all["S-BFD on an LSP"] = twoEnds{paths(ingressPath("sbfd: 1.2.3.4")), paths(strings.Replace(egressPath, "}}", "}, "+reflects+"}", 1))}
	for _, x := range slices.Concat(wires("interface"), wires("l2tp_ip")) {
		a, b := x.ends()
		all[fmt.Sprint(x, " ", x.address(addrA))] = twoEnds{a, b}
	}
	return all
}

func bothWork(a, b *simNode) bool {
	for _, s := range slices.Concat(a.sessions(), b.sessions()) {
		if s.State != bfd.Up {
			return false
		}
	}
	return len(a.sessions()) > 0
}

// expectUndisturbed wants the sessions Up within limit, and then no change for as long as a farewell can last.
func (w *world) expectUndisturbed(limit time.Duration, a, b *simNode) {
	w.t.Helper()
	w.run(ms)
	w.runUntil(limit, func() bool { return bothWork(a, b) })
	if !bothWork(a, b) {
		w.t.Fatalf("not up after %v%s%s", limit, brief(a.sessions()...), brief(b.sessions()...))
	}
	changes := a.count(event.StateChanged) + b.count(event.StateChanged)
	w.run(4 * time.Second)
	if more := a.count(event.StateChanged) + b.count(event.StateChanged) - changes; more > 0 {
		w.t.Fatalf("%d more changes of state%s%s", more, brief(a.sessions()...), brief(b.sessions()...))
	}
	w.expectHealthy(a)
}

func (n *simNode) emptyFor(gap time.Duration, next setup) {
	n.world.t.Helper()
	empty := n.setup
	empty.paths, empty.peers = nil, nil
	if _, err := n.tryReload(empty); err != nil {
		n.world.t.Fatal(err)
	}
	if gap > 0 {
		n.world.run(gap)
	}
	if _, err := n.tryReload(next); err != nil {
		n.world.t.Fatal(err)
	}
}

func TestSessionThatIsRemovedAndAddedAgainComesUpAndStaysUp(t *testing.T) {
	for kind, ends := range everyKindOfSession() {
		t.Run(kind, func(t *testing.T) {
			w := newWorld(t, 1)
			a, b := w.pair(ends.a, ends.b)
			w.run(3 * time.Second)
			failures, limit := b.count(event.SignalFail), 20*ms
			if strings.Contains(kind, "independent") {
				limit = 4 * time.Second // a sink waits for the far source's next packet or request
			}
			for _, gap := range []time.Duration{0, 100 * ms, 3200 * ms} {
				a.emptyFor(gap, ends.a)
				w.expectUndisturbed(limit, a, b)
			}
			// Another name gives a provisioned sink another discriminator, which it cannot tell its source.
			if !strings.Contains(kind, "none, encap: gach, mode: independent") {
				a.emptyFor(0, ends.a.with("name: p", "name: q"))
				w.expectUndisturbed(limit, a, b)
			}
			if b.count(event.SignalFail) != failures {
				t.Errorf("the far end saw a failure%s", brief(b.last(event.SignalFail).Session))
			}
		})
	}
}

func TestFarEndThatIsRemovedAndAddedAgainComesUpAndStaysUp(t *testing.T) {
	for kind, ends := range everyKindOfSession() {
		t.Run(kind, func(t *testing.T) {
			w := newWorld(t, 1)
			a, b := w.pair(ends.a, ends.b)
			w.run(3 * time.Second)
			b.emptyFor(0, ends.b)
			w.expectUndisturbed(250*ms, a, b) // an ingress asks again after 200 ms
		})
	}
}

func TestPeerThatAReloadReplacesComesUpAndStaysUp(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{peers: []string{peer(addrB, addrA, oneHop)}}, setup{peers: []string{peer(addrA, addrB, oneHop)}})
	w.run(time.Second)
	if r := a.reload(oneHop, ""); len(r.Replaced) != 1 {
		t.Fatalf("%+v", r)
	}
	w.expectUndisturbed(20*ms, a, b)
}

func TestFarewellEndsOnceASuccessorHearsTheSameFarSession(t *testing.T) {
	w := newWorld(t, 1)
	x := wires("interface", "bfd-ach")[0]
	a, b := w.pair(x.ends())
	w.run(3 * time.Second)
	a.emptyFor(0, a.setup.with("101", "201"))
	if r := b.reload("101", "201"); len(r.Replaced) != 0 {
		t.Fatalf("%+v", r)
	}
	w.expectUndisturbed(time.Second, a, b)
	if b.dropped(drop.ChangedSource) != 0 {
		t.Errorf("the farewell went on: %v", b.Drops.Snapshot())
	}
}

func TestLateFarewellOfAPeersEarlierSessionIsDropped(t *testing.T) {
	_, b, old := peerAndNeighbour(t, oneHop)
	next := old
	next.my++
	old.say(saysAdminDown, old.meet(b))
	old.say(saysAdminDown, next.meet(b))
	b.expectState(bfd.Up)
}
