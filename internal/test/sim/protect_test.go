package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/protect"
	"github.com/lspoam/lspoam/mpls"
)

func TestCutOfTheSendingDirectionMovesTrafficUntilTheWaitToRestoreEnds(t *testing.T) {
	for _, kind := range memberKinds {
		t.Run(kind, func(t *testing.T) {
			x := newProtected(t, kind, "wait_to_restore: 8s")
			x.cuts["p1"] = cut{out: true}
			x.expectMoves(42*ms, "p2")
			if e := x.a.last(event.Switched).Group; e.PreviousActive != "p1" || e.Active != "p2" || e.Switches != 1 || !strings.Contains(e.Why, "p1 has failed") {
				t.Errorf("%+v %+v", e, e.Status)
			}
			x.expectMoves(time.Second)
			clear(x.cuts)
			x.runUntil(5*time.Second, func() bool { return x.group().Members[0].Health == protect.Usable })
			x.expectMoves(8*time.Second - ms)
			x.expectMoves(ms, "p1")
		})
	}
}

func TestMembersMayComeAndGoByEachRoute(t *testing.T) {
	for _, route := range monitorRoutes {
		t.Run(route.name, func(t *testing.T) {
			a, b := protectedEnds(overGACh, 2, "wait_to_restore: 1s")
			both := a.paths
			a.paths = nil
			x := newWorld(t, 1).protect(a, b)
			x.settleOn("none")
			x.must(route.set(x.a, both...))
			x.settleOn("p1")
			x.cuts["p1"] = bothWays
			x.expectMoves(31*ms, "p2")
			clear(x.cuts)
			x.expectMoves(5*time.Second, "p1")
			if route.name == "AddPath" {
				x.must(x.a.removePath("p1"))
			} else {
				x.must(route.set(x.a, both[1]))
			}
			x.expectMoves(0, "p2")
		})
	}
}

func TestEgressProtectsItsDirectionWithTheSessionsOfTheFarEnd(t *testing.T) {
	a, b := protectedEnds(overGACh, 2, "")
	a.top, b.top = "", a.top
	x := newWorld(t, 1).protect(a, b)
	x.a, x.b = x.b, x.a
	x.settleOn("p1")
	x.cuts["p1"] = cut{back: true}
	x.expectMoves(42*ms, "p2")
}

func TestTrafficFollowsANewLabelOfItsMember(t *testing.T) {
	x := newProtected(t, overGACh, "")
	x.a.reload("labels: [100]", "labels: [100, 77]")
	x.expectMoves(0, "p1")
	if hops := x.kernel().groups[groupID].Hops; len(hops) != 2 || hops[0].Interface != interfaces["eth0"].Index ||
		hops[0].Gateway.String() != addrB || !slices.Equal(hops[0].Labels, []mpls.Label{100, 77}) {
		t.Error(hops)
	}
}

func TestNewBranchMovesNoTrafficAndAFailedOneDoes(t *testing.T) {
	w := newWorld(t, 1)
	x := &protected{world: w}
	var first, branch forwarder
	x.a, first, branch = w.diamond(false, "multipath: true, verify_interval: 2s")
	s := x.a.setup
	s.peers = []string{peer("2001:db8::2", "2001:db8::1", "name: p2")}
	s.top = fmt.Sprintf("protect: [{name: g, nexthop_id: %d, members: [p, p2]}]", groupID)
	w.start(host(20), setup{peers: []string{peer("2001:db8::1", "2001:db8::2", "")}})
	x.must(x.a.reloadFile(s))
	x.settleOn("p1")
	if len(first[100]) != 2 || strings.Count(x.a.branches(), "up") != 3 {
		t.Fatal(x.a.branches())
	}
	x.a = x.a.restart() // it finds one branch after the other
	x.expectMoves(5 * time.Second)
	delete(branch, 300)
	x.expectMoves(42*ms, "p2")
}

func TestSwitchDoesNotWaitForTheAgent(t *testing.T) {
	for _, kind := range []string{overGACh, ipPeers} {
		x := newProtected(t, kind, "")
		x.nodes = []*simNode{x.b}
		x.afterStep = func() { x.a.Wake(); x.a.Protector.Step() }
		x.cuts["p1"] = bothWays
		for range 31 {
			x.run(ms)
		}
		if x.expectMoves(0, "p2"); x.a.count(event.SignalFail) != 0 {
			t.Error("the agent ran")
		}
	}
}

func TestWhenNoneSaysWhatBecomesOfTheTraffic(t *testing.T) {
	for whenNone, want := range map[string]string{"keep": "p2 1", "drop": "none 1", "withdraw": "none 0"} {
		x := newProtected(t, overGACh, "routes: [203.0.113.0/24], when_none: "+whenNone)
		state := func() string { return fmt.Sprint(x.carrier(), " ", len(x.kernel().groups[groupID].Routes)) }
		x.cuts["p1"] = bothWays
		x.run(time.Second)
		x.cuts["p2"] = bothWays
		x.run(time.Second)
		for _, restart := range restarts {
			x.a = restart(x.a)
			if x.run(12 * time.Second); state() != want {
				t.Fatal(whenNone, state(), x.describe())
			}
		}
		delete(x.cuts, "p1")
		if x.run(6 * time.Second); state() != "p1 1" {
			t.Error(whenNone, state(), x.describe())
		}
	}
}

func TestHoldOffRidesOutAShortFailure(t *testing.T) {
	x := newProtected(t, overGACh, "hold_off: 4s")
	x.cuts["p1"] = bothWays
	x.run(100 * ms)
	clear(x.cuts)
	x.expectMoves(5 * time.Second)
	x.cuts["p1"] = bothWays
	x.expectMoves(4 * time.Second)
	x.expectMoves(31*ms, "p2")
}

// blip cuts a member until the traffic would have left it, and lets it come Up again.
func (x *protected) blip(member string) {
	x.cuts[member] = bothWays
	x.run(100 * ms)
	delete(x.cuts, member)
	x.run(3 * time.Second)
}

func TestFailureStartsTheWaitToRestoreAgainAndClearEndsIt(t *testing.T) {
	x := newProtected(t, overGACh, "wait_to_restore: 6s")
	for range 3 {
		x.blip("p1")
	}
	x.expectMoves(0, "p2")
	x.command(protect.Clear, "")
	x.expectMoves(0, "p1")
	x.blip("p1")
	x.expectMoves(0, "p2")
}

func TestGroupThatIsNotRevertiveStaysUntilItsMemberFails(t *testing.T) {
	x := newProtected(t, overGACh, "revertive: false, wait_to_restore: 0s")
	x.blip("p1")
	x.expectMoves(3*time.Second, "p2")
	x.blip("p2")
	x.expectMoves(0, "p1")
}

func TestMemberThatNeverStartsLeavesTheTimersInForce(t *testing.T) {
	a, b := protectedEnds(overGACh, 3, "")
	a.paths[0] = lsp(1, true, "")
	x := newWorld(t, 1).protect(a, b)
	x.run(10 * time.Second)
	x.settleOn("p2")
	x.blip("p2")
	if x.expectMoves(0, "p3"); x.group().Switches != 1 {
		t.Error(x.group().Switches)
	}
}

func TestFlappingMemberIsTheLastChoice(t *testing.T) {
	x := newProtected(t, overGACh, "wait_to_restore: 0s")
	x.a.reload("protect:", "flapping: {count: 2, window: 30s}\nprotect:")
	for range 3 {
		x.blip("p1")
	}
	x.settleOn("p2")
	x.blip("p2")
	x.expectMoves(0, "p1", "p2")
	x.expectMoves(30*time.Second, "p1")
}

func TestExcessDelayMovesTrafficOnlyWithDegradeFails(t *testing.T) {
	for on, want := range map[bool][]string{false: nil, true: {"p2"}} {
		x := newProtected(t, fmt.Sprint("encap: gach, delay: {interval: 100ms, threshold: 5ms}, degrade_fails: ", on), "")
		x.carry = func(p *packet) []time.Duration {
			if member, _ := x.memberOf(p); member == "p1" {
				return []time.Duration{4 * ms}
			}
			return deliver(p)
		}
		x.expectMoves(4*time.Second, want...)
	}
}

func TestLockAndDisableMoveTrafficBeforeTheFarEndIsTold(t *testing.T) {
	for name, set := range map[string]func(*simNode, string, bool) error{"lock": (*simNode).lock, "disable": (*simNode).disable} {
		t.Run(name, func(t *testing.T) {
			a, b := protectedEnds(overGACh, 2, "hold_off: 5s, wait_to_restore: 1s")
			a.paths = append(a.paths, "{name: client, fec: '"+ldpFEC+"', server: p1, out: {link: core, next_hop: "+addrB+", labels: [900]}}")
			x := newWorld(t, 1).protect(a, b)
			x.settleOn("p1")
			x.onEvent = newWorld(t, 1).onEvent // so that only the call itself can move it in time
			told := 0
			x.carry = func(p *packet) []time.Duration {
				channel, message := channelOf(p.Data)
				if channel == mpls.ChannelFault || topLabel(p.Data) == 100 && len(message) == 24 && message[1]>>6 == 0 {
					if told++; x.carrier() != "p2" {
						t.Errorf("%x left while the traffic was on %s", p.Data, x.carrier())
					}
				}
				return deliver(p)
			}
			x.must(set(x.a, "p1", true))
			if x.expectMoves(time.Second, "p2"); told == 0 {
				t.Error("the far end was not told")
			}
			x.carry = deliver
			x.must(set(x.a, "p1", false))
			x.expectMoves(8*time.Second, "p1")
		})
	}
}

func TestDisableAtTheFarEndMovesTrafficWithoutHoldOff(t *testing.T) {
	x := newProtected(t, ipPeers, "hold_off: 5s")
	x.must(x.b.disable("p1", true))
	x.expectMoves(11*ms, "p2")
}

func TestDisablingTheWholeNodeMovesNoTraffic(t *testing.T) {
	x := newProtected(t, overGACh, "")
	x.a.Agent.SetAllDisabled(true)
	x.expectMoves(time.Second)
}

func TestCommandsHaveTheirPrioritiesAndOutlastTheProcess(t *testing.T) {
	for _, restart := range restarts {
		x := newProtected(t, overGACh, "")
		x.command(protect.Force, "p2")
		x.expectMoves(0, "p2")
		if err := x.tryCommand(protect.Force, "p1"); !errors.Is(err, path.ErrCannot) {
			t.Error(err)
		}
		x.cuts["p2"] = bothWays
		x.a = restart(x.a)
		x.expectMoves(11 * time.Second)
		x.command(protect.Lockout, "p2")
		x.expectMoves(0, "p1")
		if err := x.tryCommand(protect.Force, "p2"); !errors.Is(err, path.ErrCannot) {
			t.Error(err)
		}
		x.cuts = map[string]cut{"p1": bothWays}
		x.a = restart(x.a)
		x.expectMoves(11 * time.Second)
		x.command(protect.Clear, "")
		x.expectMoves(0, "p2")
		if x.a = restart(x.a); x.group().Commands.Force != "" || len(x.group().Commands.Lockout) > 0 {
			t.Error(x.group().Commands)
		}
	}
}

func TestCommandThatCannotBeStoredMovesNothing(t *testing.T) {
	x := newProtected(t, overGACh, "")
	x.a.withBrokenStore(func() {
		if x.tryCommand(protect.Force, "p2") == nil {
			t.Error("it was taken")
		}
	})
	x.expectMoves(time.Second)
}

func TestLossOfTheLastSpareRaisesOneAlarm(t *testing.T) {
	x := newWorld(t, 1).protect(protectedEnds(overGACh, 3, ""))
	expect := func(d time.Duration, raised, cleared int) {
		t.Helper()
		if x.run(d); x.a.count(event.GroupAlarm) != raised || x.a.count(event.GroupAlarmCleared) != cleared || x.group().Alarm != (raised > cleared) {
			t.Fatal(x.a.count(event.GroupAlarm), x.a.count(event.GroupAlarmCleared), x.describe())
		}
	}
	x.cuts["p3"] = bothWays
	expect(11*time.Second, 0, 0)
	x.cuts["p2"] = bothWays
	expect(3*time.Second, 1, 0)
	if why := x.a.last(event.GroupAlarm).Group.Why; !strings.Contains(why, "p2 has failed") {
		t.Error(why)
	}
	delete(x.cuts, "p2")
	expect(6*time.Second, 1, 1)
	x.command(protect.Lockout, "p2")
	expect(3*time.Second, 2, 1)
	if x.a.reload(x.a.setup.top, ""); x.a.count(event.GroupAlarmCleared) != 2 {
		t.Error("the alarm outlasts its group")
	}
}
