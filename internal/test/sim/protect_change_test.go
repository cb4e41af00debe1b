package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/protect"
)

// onSpare has the traffic on p2, where only the wait to restore keeps it.
func onSpare(t *testing.T, kind, more string) *protected {
	t.Helper()
	x := newProtected(t, kind, more)
	x.cuts["p1"] = cut{out: true}
	x.run(100 * ms)
	clear(x.cuts)
	x.settleOn("p2")
	return x
}

func TestNextProcessTakesOverWithoutAMove(t *testing.T) {
	for _, kind := range memberKinds {
		for i, restart := range restarts {
			t.Run(fmt.Sprint(kind, " ", i), func(t *testing.T) {
				x := onSpare(t, kind, "when_none: drop")
				x.a = restart(x.a)
				x.expectMoves(11 * time.Second)
				if g := x.group(); g.Active != "p2" || g.Switches != 0 || x.a.count(event.Switched)+x.a.count(event.GroupAlarm) != 0 {
					t.Errorf("%+v", g)
				}
				x.a.kill()
				x.run(2 * time.Second) // the far end finds every member failed
				x.a = x.a.startAgain()
				x.expectMoves(11 * time.Second)
				x.cuts["p2"] = cut{out: true}
				x.expectMoves(42*ms, "p1")
			})
		}
	}
}

func TestCutJustAfterAPlannedRestartMovesTrafficAtOnce(t *testing.T) {
	x := newProtected(t, overGACh, "")
	x.a = x.a.handOver(time.Second)
	x.cuts["p1"] = bothWays
	x.expectMoves(31*ms, "p2")
}

func TestCutJustAfterACrashMovesTrafficWithinASecond(t *testing.T) {
	x := newProtected(t, overGACh, "")
	x.a = x.a.restart()
	x.run(100 * ms)
	x.cuts["p1"] = bothWays
	x.expectMoves(900*ms, "p2")
}

func TestNextProcessLeavesAMemberThatFailedMeanwhile(t *testing.T) {
	for _, kind := range []string{overGACh, ipPeers} {
		x := newProtected(t, kind, "")
		x.a.kill()
		x.cuts["p1"] = bothWays
		x.a = x.a.startAgain()
		x.expectMoves(6100*ms, "p2")
	}
}

// crashedWithLearnedMember has a new process, whose kernel sends on p1, which LDP has yet to give it.
func crashedWithLearnedMember(t *testing.T) (x *protected, p1 string) {
	t.Helper()
	a, b := protectedEnds(overGACh, 2, "")
	p1, a.paths = a.paths[0], a.paths[1:]
	x = newWorld(t, 1).protect(a, b)
	x.must(x.a.setLDPPaths(p1).all(nil))
	x.settleOn("p1")
	x.a = x.a.restart()
	return x, p1
}

func TestTakeoverWaitsForAnActiveMemberThatComesLate(t *testing.T) {
	x, p1 := crashedWithLearnedMember(t)
	x.expectMoves(5 * time.Second)
	x.must(x.a.setLDPPaths(p1).all(nil))
	if x.expectMoves(7 * time.Second); x.group().Active != "p1" || x.group().Switches != 0 {
		t.Errorf("%+v", x.group())
	}
}

func TestTakeoverGivesUpOnAMemberThatDoesNotCome(t *testing.T) {
	x, _ := crashedWithLearnedMember(t)
	x.expectMoves(9 * time.Second)
	x.expectMoves(time.Second, "p2")
}

func TestTakeoverKeepsTheTrafficWhileNoMemberWorks(t *testing.T) {
	x, _ := crashedWithLearnedMember(t)
	x.cuts["p2"] = bothWays
	x.expectMoves(time.Minute)
	clear(x.cuts)
	x.expectMoves(6*time.Second, "p2")
}

func TestCommandDoesNotWaitForTheTakeover(t *testing.T) {
	for action, member := range map[protect.Action]string{protect.Force: "p2", protect.Lockout: "p1"} {
		x, _ := crashedWithLearnedMember(t)
		x.run(3 * time.Second)
		x.command(action, member)
		x.expectMoves(0, "p2")
	}
}

func TestReloadAddsReordersAndRemoves(t *testing.T) {
	x := newProtected(t, overGACh, "wait_to_restore: 1s")
	x.a.reload("protect: [", "protect: [{name: h, nexthop_id: 7, members: [p2, p1]}, ")
	x.expectMoves(0, "p2")
	x.a.reload("{name: h, nexthop_id: 7, members: [p2, p1]}, ", "")
	if x.expectMoves(time.Second); len(x.kernel().groups) != 1 {
		t.Error(x.kernel().groups)
	}
	x.a.reload("[p1, p2]", "[p2, p1]")
	x.expectMoves(0, "p2")
	x.a.reload("[p2, p1]", "[p1]")
	x.expectMoves(0, "p1")
	x.a.setup.top = ""
	if x.a = x.a.restart(); len(x.kernel().groups) != 0 {
		t.Error("a start has left a group that the config no longer has")
	}
}

// edits holds each way to put a changed config in force.
var edits = map[string]func(x *protected, oldNew ...string){
	"reload": func(x *protected, oldNew ...string) { x.a.reload(oldNew...) },
	"restart": func(x *protected, oldNew ...string) {
		x.a.setup = x.a.setup.with(oldNew...)
		x.a = x.a.handOver(time.Second)
	},
}

func TestGroupKeepsItsCommandsUnderANewNameOrID(t *testing.T) {
	for how, edit := range edits {
		t.Run(how, func(t *testing.T) {
			x := newProtected(t, overGACh, "wait_to_restore: 0s")
			x.command(protect.Lockout, "p1")
			x.expectMoves(0, "p2")
			edit(x, "name: g", "name: h")
			x.expectMoves(3 * time.Second)
			edit(x, fmt.Sprint(groupID), "7")
			if x.expectMoves(3*time.Second, "p2"); len(x.kernel().groups) != 1 {
				t.Error(x.kernel().groups)
			}
		})
	}
}

func TestRenamedPeersKeepTheirTrafficAndTheirCommands(t *testing.T) {
	x := onSpare(t, ipPeers, "when_none: drop")
	x.a.reload("p1", "q1", "p2", "q2")
	if x.expectMoves(3 * time.Second); x.group().Active != "q2" || x.group().Switches != 1 {
		t.Errorf("%+v", x.group())
	}
	x.command(protect.Lockout, "q1")
	x.a.reload("q1", "r1")
	if x.expectMoves(time.Second); !slices.Equal(x.group().Commands.Lockout, []string{"r1"}) {
		t.Error(x.group().Commands)
	}
	x.cuts["p2"] = bothWays
	x.expectMoves(31*ms, "none")
}
