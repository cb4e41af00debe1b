package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

var fork = []way{{200, host(12)}, {300, host(13)}}

// tellsItsHash plays host 11 as a router that says which of the offered addresses go
// which way, as a list.
func tellsItsHash(tlvs []byte) string {
	const maskAt = 16 + 20 + 8 + 8 // past the FEC, the mapping's header, its label, and the multipath header
	base, mask := tlvs[maskAt:][:4], tlvs[maskAt+4:]
	var lists [2]string
	for bit := range 8 * len(mask) {
		if address := append(slices.Clone(base[:3]), base[3]+byte(bit)); mask[bit/8]&(0x80>>(bit%8)) != 0 {
			lists[hashAt(host(11), address)%2] += fmt.Sprintf("%x", address)
		}
	}
	answer := "0801"
	for i, list := range lists {
		n := len(list) / 2
		answer += fmt.Sprintf(" 0014 %04x 05dc 01 00 c000020%x c000020%[2]x 0000 %04x 0002 0004 %05x103 0001 %04x 02 %04x 00 %s", 32+n, 12+i, 16+n, 200+100*i, 4+n, n, list)
	}
	return answer
}

// diamond is A > 11 > 12 or 13 > B. It returns the forwarders of 11 and 13.
func (w *world) diamond(told bool, monitor string) (a *simNode, first, member forwarder) {
	if first = (forwarder{100: fork}); told {
		w.playTransit(host(11), first, tellsItsHash)
	} else {
		first = w.transit(host(11), ldpFEC, 100, fork...)
	}
	w.transit(host(12), ldpFEC, 200, way{mpls.ImplicitNull, addrB})
	member = w.transit(host(13), ldpFEC, 300, way{mpls.ImplicitNull, addrB})
	a, _ = w.pair(viaTransit(monitor), poppedEgress)
	return a, first, member
}

// branches returns the second router and the state of each session.
func (n *simNode) branches() string {
	var all []string
	for _, s := range n.sessions() {
		if s.Branch == nil || len(s.Branch.Routers) < 2 {
			all = append(all, "? "+s.State.String())
		} else {
			all = append(all, fmt.Sprint(strings.TrimPrefix(s.Branch.Routers[1], "192.0.2."), " ", s.State))
		}
	}
	slices.Sort(all)
	return strings.Join(all, ", ")
}

func TestEachEqualCostBranchGetsASessionAndItsFailureIsNamed(t *testing.T) {
	for seed := range uint64(6) {
		w := newWorld(t, seed)
		a, first, member := w.diamond(seed%2 == 0, "multipath: true, verify_interval: 10s")
		expect := func(d time.Duration, want string) {
			t.Helper()
			if w.run(d); a.branches() != want {
				t.Fatalf("seed %d: %s, want %s%s", seed, a.branches(), want, brief(a.sessions()...))
			}
		}
		expect(3*time.Second, "12 up, 13 up")
		expectTrace(t, a.trace(probe.TraceOptions{Multipath: true}), "11:8 12:8 2:3", "11:8 13:8 2:3")

		ways := member[300]
		delete(member, 300)
		expect(31*ms, "12 up, 13 down")
		if e := a.last(event.SignalFail); !strings.HasPrefix(e.Session.Reason, "on the branch 192.0.2.11 > 192.0.2.13 > 192.0.2.2: ") {
			t.Errorf("%+v", e)
		}
		expect(40*time.Second, "12 up, 13 down")
		if e := a.last(event.Located); e.Session.Location.Last().From.String() != host(13) || a.count(event.Added) != 2 {
			t.Errorf("%+v", e)
		}
		member[300] = ways
		expect(10*time.Second, "12 up, 13 up")

		if seed%2 == 1 { // the network gives up a member, and takes it back
			first[100] = fork[:1]
			expect(25*time.Second, "12 up")
			first[100] = fork
			expect(25*time.Second, "12 up, 13 up")
		}
		if _, err := a.add(viaTransit("verify_interval: 10s").paths[0]); err != nil {
			t.Fatal(err)
		}
		expect(time.Second, "? up")
	}
}

func TestMemberThatIsDeadFromTheStartIsSeen(t *testing.T) {
	for seed := range uint64(4) {
		w := newWorld(t, seed)
		a, _, _ := w.diamond(seed%2 == 0, "multipath: true")
		w.nodes[len(w.nodes)-3].kill()
		if w.run(20 * time.Second); a.branches() != "12 up, ? down" {
			t.Errorf("seed %d: %s", seed, a.branches())
		}
	}
}

func TestCutBeforeTheForkRemovesNoSession(t *testing.T) {
	w := newWorld(t, 1)
	a, _, _ := w.diamond(false, "multipath: true, verify_interval: 10s")
	w.run(3 * time.Second)
	w.carry = lose
	w.run(time.Minute)
	w.carry = deliver
	if w.run(10 * time.Second); a.branches() != "12 up, 13 up" || a.count(event.Added) != 2 {
		t.Errorf("%s, after %d were added", a.branches(), a.count(event.Added))
	}
}

func TestTwoForksInARowGiveFourBranches(t *testing.T) {
	w := newWorld(t, 1)
	w.transit(host(11), ldpFEC, 100, fork...)
	for _, next := range fork {
		w.transit(next.to, ldpFEC, next.label, way{400, host(14)}, way{500, host(15)})
	}
	w.transit(host(14), ldpFEC, 400, way{mpls.ImplicitNull, addrB})
	w.transit(host(15), ldpFEC, 500, way{mpls.ImplicitNull, addrB})
	a, b := w.pair(viaTransit("multipath: true"), poppedEgress)
	if w.run(10 * time.Second); a.branches() != "12 up, 12 up, 13 up, 13 up" || len(b.sessions()) != 4 || b.session().State != bfd.Up {
		t.Errorf("%s", a.branches())
	}
	if err := a.removePath("p"); err != nil {
		t.Fatal(err)
	}
	if w.run(time.Minute); len(b.sessions()) > 0 {
		t.Error(brief(b.sessions()...))
	}
}

func TestLostReplyIsNotTakenForABranch(t *testing.T) {
	w, replies := newWorld(t, 1), 0
	w.carry = func(p *packet) []time.Duration {
		if p.from.Addr().String() == host(12) && p.Protocol == frame.RoutedEcho {
			if replies++; replies == 2 {
				return nil
			}
		}
		return deliver(p)
	}
	a, _, _ := w.diamond(false, "multipath: true")
	if w.run(10 * time.Second); a.branches() != "12 up, 13 up" || a.count(event.Added) != 2 {
		t.Error(a.branches())
	}
}

func TestBranchesAreFoundSoonAfterThePathComes(t *testing.T) {
	for _, late := range []time.Duration{ms, 1400 * ms, 20 * time.Second} {
		w := newWorld(t, 1)
		w.carry = lose
		a, _, _ := w.diamond(false, "multipath: true")
		w.run(late)
		w.carry = deliver
		if w.run(10 * time.Second); a.branches() != "12 up, 13 up" {
			t.Errorf("%v: %s", late, a.branches())
		}
	}
}

// Each hop names 100 next hops, and each request is answered from another address.
func TestEndlessForksEndWithinTheLimit(t *testing.T) {
	w, answers := newWorld(t, 1), 0
	w.listen(netip.MustParseAddrPort(host(11)+":0"), 0).arrive = func(p packet) {
		answers++
		reply := wiretest.Hex(fmt.Sprintf("0001 0000 02 02 0801 %x %s", p.Data[44:68], strings.Repeat(onward, 100)))
		from := netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(answers >> 8), byte(answers)}), 3503)
		w.send(packet{Frame: frame.Frame{Data: reply, Peer: netip.MustParseAddrPort(addrA + ":3503")}, from: from})
	}
	a := w.start(addrA, paths(strings.Split(viaTransit("").paths[0], ", monitor")[0]+"}"))
	run, err := a.Agent.StartTrace("p", probe.TraceOptions{Multipath: true, MaxTTL: 5, Timeout: time.Second})
	if err != nil {
		t.Fatal(err)
	}
	if w.run(time.Minute); len(run.Steps) != 1+64*5 || answers != 1+128+64*3 {
		t.Errorf("%d steps, %d requests", len(run.Steps), answers)
	}
}

// blindDiamond is diamond with transit routers that never answer. It returns the forwarder of 13.
func (w *world) blindDiamond() (a *simNode, member forwarder) {
	w.silent(host(11), 100, fork...)
	w.silent(host(12), 200, way{mpls.ImplicitNull, addrB})
	member = w.silent(host(13), 300, way{mpls.ImplicitNull, addrB})
	ingress := viaTransit("multipath: true, verify_interval: 10s")
	ingress.paths[0], ingress.stored = strings.Replace(ingress.paths[0], "10ms", "200ms", 1), true
	a, _ = w.pair(ingress, poppedEgress)
	return a, member
}

// expectBlindSessions wants 16 on both members. Just those on 13 are Down, if that is cut.
func (n *simNode) expectBlindSessions(cut bool) {
	t := n.world.t
	t.Helper()
	var onMember [2]int
	for _, s := range n.sessions() {
		if !s.Branch.IsUnproven() {
			t.Fatalf("its coverage counts as proven: %s", brief(s))
		}
		member := hashAt(host(11), s.Branch.Destination.AsSlice()) % 2
		onMember[member]++
		if (s.State != bfd.Up) != (cut && member == 1) {
			t.Errorf("on member %d: %s", member, brief(s))
		}
	}
	if onMember[0]+onMember[1] != 16 || onMember[0] == 0 || onMember[1] == 0 {
		t.Errorf("the members have %v sessions", onMember)
	}
}

func TestBrokenBranchBehindASilentRouterFailsItsSessionsAndNoneComesOrGoes(t *testing.T) {
	for seed := range uint64(4) {
		w := newWorld(t, seed)
		a, member := w.blindDiamond()
		w.run(10 * time.Second)
		a.expectBlindSessions(false)
		ways := member[300]
		delete(member, 300)
		w.run(time.Minute)
		a.expectBlindSessions(true)
		if reason := a.last(event.SignalFail).Session.Reason; !strings.HasPrefix(reason, "on the flow to 127.") {
			t.Error(reason)
		}
		member[300] = ways
		w.run(time.Minute)
		if a.count(event.Added) != 16 || a.count(event.Removed) != 0 {
			t.Errorf("%d were added and %d removed", a.count(event.Added), a.count(event.Removed))
		}
		a = a.handOver(100 * ms)
		a.expectBlindSessions(false)
		w.run(time.Minute)
		a.expectBlindSessions(false)
	}
}

func TestBranchThatIsDeadFromTheStartBehindASilentRouterIsSeen(t *testing.T) {
	for seed := range uint64(6) { // with some, the first session takes the dead branch
		w := newWorld(t, seed)
		a, member := w.blindDiamond()
		delete(member, 300)
		w.run(20 * time.Second)
		a.expectBlindSessions(true)
	}
}

func TestSessionsAreSpreadAndGatheredOnlyWhenSeveralTracesAgree(t *testing.T) {
	w, silent, replies := newWorld(t, 1), func(int) bool { return false }, 0
	w.carry = func(p *packet) []time.Duration {
		if p.from.Addr().String() == host(11) && p.Protocol == frame.RoutedEcho {
			replies++
			if silent(replies) {
				return nil
			}
		}
		return deliver(p)
	}
	a, _, _ := w.chain("multipath: true, verify_interval: 10s")
	everySecond := func(n int) bool { return n%2 == 0 }
	for i, phase := range []struct {
		silent         func(reply int) bool
		added, removed int
	}{{everySecond, 1, 0}, {func(int) bool { return true }, 16, 0}, {everySecond, 16, 0}, {silent, 16, 15}} {
		silent = phase.silent
		w.run(time.Minute)
		if a.count(event.Added) != phase.added || a.count(event.Removed) != phase.removed {
			t.Fatalf("phase %d: %d were added and %d removed", i, a.count(event.Added), a.count(event.Removed))
		}
	}
	if a.session().Branch.IsUnproven() {
		t.Error("every router answers, but the coverage is unproven")
	}
}
