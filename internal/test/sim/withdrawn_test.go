package sim

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/probe"
)

const learnedName = "ldp-to-192.0.2.2/32"

// learn has LDP give the FEC those paths, each through B.
func (n *simNode) learn(names ...string) {
	n.world.t.Helper()
	var texts []string
	for _, name := range names {
		texts = append(texts, strings.Replace(ingressPath(""), "name: p", "name: '"+name+"'", 1))
	}
	if u := n.Agent.SetLearnedPaths(config.LDPSource, n.signalled(texts...)); len(u.Refused) > 0 {
		n.world.t.Fatal(u.Refused)
	}
}

// followingLDP returns A and B with those of LDP's paths Up between them.
func followingLDP(t *testing.T, names ...string) (*world, *simNode, *simNode) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{top: "ldp: {prefixes: [192.0.2.0/24], monitor: {interval: 10ms}}", stored: true}, paths(egressPath))
	a.learn(names...)
	w.run(time.Second)
	w.expectHealthy(a, b)
	a.events = nil
	return w, a, b
}

func TestWithdrawnFECStaysWithAnAlarmUntilItIsForgotten(t *testing.T) {
	w, a, b := followingLDP(t, learnedName)
	a.learn()
	w.expectSeen(a.last(event.SignalFail).Session, "no-label fail")
	w.run(10 * time.Second)
	a.expectNoEvent(event.Removed)
	sent := w.record()
	w.run(time.Minute)
	if len(b.sessions()) != 0 || len(*sent) != 0 {
		t.Errorf("the label is still in use:%s", brief(b.sessions()...))
	}
	if _, err := a.Agent.StartPing(learnedName, probe.PingOptions{}); !errors.Is(err, path.ErrNoOut) || !strings.Contains(err.Error(), "withdrawn") {
		t.Error(err)
	}
	for _, restart := range restarts {
		a = restart(a)
		w.expectSeen(a.session(), "no-label fail alarm")
		a.learn()
		w.run(19 * time.Minute)
		a.expectNothingCleared()
	}
	w.run(2 * time.Minute)
	if e := a.last(event.Removed); len(a.sessions()) != 0 || !strings.Contains(e.Session.Reason, "forget_after") || a.count(event.AlarmCleared) != 1 {
		t.Errorf("%+v", e)
	}
	a = a.restart()
	w.run(time.Minute)
	a.expectNoEvent(event.Added)
}

func TestWithdrawnFECLeavesAtOnceOnTeardownOrAReload(t *testing.T) {
	for reason, act := range map[string]func(*simNode){
		"teardown":          func(a *simNode) { _ = a.removePath(learnedName) },
		"no longer watches": func(a *simNode) { a.reload("192.0.2.0/24], monitor", "10.0.0.0/8], monitor") },
		"forget_after":      func(a *simNode) { a.reload("prefixes:", "forget_after: 5s, prefixes:") },
	} {
		w, a, _ := followingLDP(t, learnedName)
		a.learn()
		w.run(10 * time.Second)
		act(a)
		w.run(ms)
		a.learn()
		if e := a.last(event.Removed); len(a.sessions()) != 0 || !strings.Contains(e.Session.Reason, reason) {
			t.Errorf("%s: %+v", reason, e)
		}
	}
}

func TestFECThatTheConfigNoLongerWatchesGoesAtOnce(t *testing.T) {
	_, a, _ := followingLDP(t, learnedName)
	a.reload("192.0.2.0/24], monitor", "10.0.0.0/8], monitor")
	a.learn()
	if len(a.sessions()) != 0 || a.count(event.SignalFail) != 0 {
		t.Error(brief(a.sessions()...))
	}
}

func TestOnlyTheLastNextHopLeavesNoLabelAndANewLabelAloneClearsNothing(t *testing.T) {
	w, a, b := followingLDP(t, learnedName, learnedName+"-2")
	a.learn(learnedName + "-2")
	w.expectHealthy(a)
	a.learn()
	w.run(5 * time.Second)
	w.expectSeen(a.session(), "no-label fail alarm")

	w.carry, a.events = lose, nil
	a.learn(learnedName + "-2")
	w.run(time.Minute)
	w.expectSeen(a.session(), "not-established fail alarm")
	a.expectNothingCleared()
	w.carry = deliver
	w.run(6 * time.Second)
	w.expectHealthy(a, b)
}

func TestFECThatIsWithdrawnWhileTheDaemonIsAwayIsNotForgotten(t *testing.T) {
	for _, restart := range restarts {
		w, a, _ := followingLDP(t, learnedName)
		a = restart(a)
		w.run(10 * time.Second)
		w.expectSeen(a.session(), "not-established alarm")
		a.learn()
		w.expectSeen(a.session(), "no-label fail alarm")
	}
}

func TestNextHopOnAnInterfaceWithoutALinkAlarmsAndIsNoSignalFail(t *testing.T) {
	w, a, _ := followingLDP(t, learnedName)
	p := *a.Agent.Paths()[0]
	p.Out, p.NoOut = nil, &path.NoOut{Unlinked: "eth7"}
	a.Agent.SetLearnedPaths(config.LDPSource, map[string]*path.Path{learnedName: &p})
	w.run(10 * time.Second)
	w.expectSeen(a.session(), "not-established alarm")
	if reason := a.session().Reason; !strings.Contains(reason, "eth7") {
		t.Error(reason)
	}
}

func TestFECThatReturnsUnderAnotherNameKeepsItsFailure(t *testing.T) {
	w, a, _ := followingLDP(t, learnedName+"-2")
	a.learn()
	w.run(5 * time.Second)
	w.carry = lose
	a.learn(learnedName)
	w.expectSeen(a.session(), "not-established fail alarm")
	w.carry = deliver
	w.run(6 * time.Second)
	w.expectHealthy(a)
}

func TestAlarmForLateLDPEndsWhenTheSessionIsResumed(t *testing.T) {
	w, a, _ := followingLDP(t, learnedName)
	a = a.handOver(100 * ms)
	w.run(9 * time.Second)
	a.learn(learnedName)
	w.run(time.Minute)
	w.expectHealthy(a)
	if raised, cleared := a.count(event.Alarm), a.count(event.AlarmCleared); raised != 1 || cleared != 1 {
		t.Errorf("%d alarms were raised and %d cleared", raised, cleared)
	}
}

func TestWithdrawnFECCanBeDisabledAndEnabled(t *testing.T) {
	w, a, _ := followingLDP(t, learnedName)
	a.learn()
	a.Agent.Sessions.SetMaintenance(learnedName, path.Maintenance{Disabled: true})
	if s := a.session(); s.State != bfd.AdminDown || s.Defects != 0 {
		t.Error(brief(s))
	}
	a = a.handOver(time.Second)
	a.Agent.Sessions.SetMaintenance(learnedName, path.Maintenance{})
	w.run(3 * time.Second)
	w.expectSeen(a.session(), "no-label fail alarm")
}

func TestEachBranchFromLDPKeepsItsFailureThroughACrash(t *testing.T) {
	w := newWorld(t, 0)
	a, _, _ := w.diamond(true, "multipath: true")
	text := strings.Replace(a.setup.paths[0], "name: p", "name: '"+learnedName+"'", 1)
	a.setup.paths, a.setup.stored, a.setup.top = nil, true, "ldp: {prefixes: [0.0.0.0/0], monitor: {interval: 10ms, multipath: true}}"
	a = a.restart()
	a.Agent.SetLearnedPaths(config.LDPSource, a.signalled(text))
	w.run(15 * time.Second)
	w.carry = lose
	w.run(5 * time.Second)
	a = a.restart()
	a.Agent.SetLearnedPaths(config.LDPSource, a.signalled(text))
	if failed := a.Agent.Sessions.Totals().SignalFail; failed != 2 {
		t.Errorf("%d of 2 branches have failed:%s", failed, brief(a.sessions()...))
	}
}

func TestFECThatNeverHadALabelShowsWhyAndLeavesWithItsRoute(t *testing.T) {
	w, a, _ := followingLDP(t, learnedName)
	p := *a.Agent.Paths()[0]
	p.Out, p.NoOut = nil, &path.NoOut{Why: "its next hop gave no label"}
	a.Agent.SetLearnedPaths(config.LDPSource, map[string]*path.Path{learnedName: &p})
	w.run(10 * time.Second)
	w.expectSeen(a.session(), "not-established alarm")
	if reason := a.session().Reason; reason != p.NoOut.Why {
		t.Error(reason)
	}
	a.learn()
	if len(a.sessions()) != 0 {
		t.Error(brief(a.sessions()...))
	}
}

func TestFECThatTheEgressForgotFirstShowsOnlyNoLabel(t *testing.T) {
	w, a, b := followingLDP(t, learnedName)
	b.reload(ldpFEC, "ldp:192.0.2.9/32")
	w.run(time.Second)
	w.expectSeen(a.session(), "fec-mismatch remote-admin-down")
	a.learn()
	w.expectSeen(a.session(), "no-label fail")
}

func TestWithdrawnFECWhoseRouteStaysKeepsNoLabelThroughARestart(t *testing.T) {
	w, a, _ := followingLDP(t, learnedName)
	p := *a.Agent.Paths()[0]
	p.Out, p.NoOut = nil, &path.NoOut{Why: "its next hop gave no label"}
	a.learn()
	w.run(5 * time.Second)
	a = a.restart()
	a.Agent.SetLearnedPaths(config.LDPSource, map[string]*path.Path{learnedName: &p})
	w.run(time.Minute)
	w.expectSeen(a.session(), "no-label fail alarm")
}
