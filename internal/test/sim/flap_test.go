package sim

import (
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
)

// flap cuts both directions so many times for 0.8 s, 4 s apart.
func (w *world) flap(times int) {
	for range times {
		w.carry = lose
		w.run(800 * time.Millisecond)
		w.carry = deliver
		w.run(3200 * time.Millisecond)
	}
}

func flappingPair(t *testing.T, top string) (w *world, a, b *simNode) {
	w = newWorld(t, 1)
	a, b = w.pair(setup{paths: []string{ingressPath("integrity: false")}, top: top, stored: true}, paths(egressPath))
	w.run(3 * time.Second)
	return w, a, b
}

func TestSixShortCutsRaiseOneAlarmThatEndsAfterAQuietWindow(t *testing.T) {
	w, a, b := flappingPair(t, "")
	w.flap(6)
	for _, n := range []*simNode{a, b} {
		w.expectSeen(n.session(), "flapping alarm")
		if reason := n.session().Reason; !strings.Contains(reason, "6 times") || n.count(event.Alarm) != 1 {
			t.Errorf("%d alarms: %s", n.count(event.Alarm), reason)
		}
	}
	w.run(4*time.Minute + 50*time.Second)
	w.expectSeen(a.session(), "flapping alarm")
	w.run(10 * time.Second)
	if w.expectHealthy(a, b); a.count(event.AlarmCleared) != 1 {
		t.Error("the alarm's end was not told")
	}
}

func TestFailuresThatAreFartherApartThanTheWindowAllowsAreNoFlapping(t *testing.T) {
	w, a, _ := flappingPair(t, "flapping: {count: 3, window: 30s}")
	for range 6 {
		w.flap(1)
		w.expectSeen(a.session(), "")
		w.run(14 * time.Second)
	}
	w.flap(2)
	w.run(3 * time.Second)
	w.expectSeen(a.session(), "flapping alarm")
}

func TestFlappingCanBeSwitchedOffByAReload(t *testing.T) {
	w, a, _ := flappingPair(t, "flapping: {count: 5}")
	w.flap(6)
	a.reload("count: 5", "count: 0")
	if a.count(event.AlarmCleared) != 1 {
		t.Error("the alarm stays")
	}
	w.flap(6)
	w.expectSeen(a.session(), "")
}

func TestFlapsAndTheirAlarmOutlastTheSession(t *testing.T) {
	replace := func(n *simNode) *simNode { n.reload(addIntegrity[:]...); return n }
	handOver := func(n *simNode) *simNode { return n.handOver(time.Second) }
	for _, row := range []struct {
		succeed func(*simNode) *simNode
		before  int
	}{{replace, 3}, {handOver, 3}, {replace, 5}, {handOver, 5}, {(*simNode).restart, 5}} {
		w, a, _ := flappingPair(t, "")
		w.flap(row.before)
		w.run(3 * time.Second)
		if a = row.succeed(a); row.before == 5 {
			w.expectSeen(a.session(), "flapping alarm")
		}
		w.run(5 * time.Second)
		w.flap(5 - row.before)
		w.run(3 * time.Second)
		w.expectSeen(a.session(), "flapping alarm")
		w.run(5 * time.Minute)
		w.expectSeen(a.session(), "")
	}
}

func TestMaintenanceAtEitherEndIsNoFlap(t *testing.T) {
	for _, m := range []path.Maintenance{{Disabled: true}, {Locked: true}} {
		for name, x := range dialects() {
			for end := range 2 {
				w := newWorld(t, 1)
				x.a.top, x.b.top = "flapping: {count: 1}", "flapping: {count: 1}"
				a, b := w.pair(x.a, x.b)
				w.run(3 * time.Second)
				n := []*simNode{a, b}[end]
				of := n.session().Name
				n.Agent.Sessions.SetMaintenance(of, m)
				w.run(time.Second)
				n.Agent.Sessions.SetMaintenance(of, path.Maintenance{})
				if w.run(10 * time.Second); seen(a.session())+seen(b.session()) != "" {
					t.Errorf("%s, %+v at end %d:%s", name, m, end, brief(a.session(), b.session()))
				}
			}
		}
	}
}

func TestSuppressedFailureIsNoFlap(t *testing.T) {
	w, a, _ := flappingPair(t, "flapping: {count: 1}")
	name := a.session().Name
	w.carry = lose
	w.run(500 * time.Millisecond) // the cause may become known after the failure
	a.Agent.Sessions.SetMaintenance(name, path.Maintenance{Locked: true})
	w.run(time.Second)
	a.Agent.Sessions.SetMaintenance(name, path.Maintenance{})
	w.carry = deliver
	w.run(10 * time.Second)
	w.expectSeen(a.session(), "")
}

func TestAlarmOfFlappingEndsWhileTheFarEndIsShutDown(t *testing.T) {
	w, a, b := flappingPair(t, "")
	w.flap(6)
	b.stop()
	w.run(time.Minute)
	w.expectSeen(a.session(), "remote-admin-down flapping alarm")
	w.run(5 * time.Minute)
	w.expectSeen(a.session(), "remote-admin-down")
}

func TestDownsCountFromTheSameTimeAfterAPlannedRestart(t *testing.T) {
	w, a, _ := flappingPair(t, "")
	up := a.session().Since
	w.flap(2)
	if s := a.handOver(time.Second).session(); s.Downs != 2 || !s.Began.Equal(up) {
		t.Errorf("%d since %v", s.Downs, s.Began)
	}
}

func TestOutageIsNoFlapAndHasItsOwnAlarm(t *testing.T) {
	w, a, _ := flappingPair(t, "")
	outage := func() {
		w.carry = lose
		w.run(10 * time.Second)
		w.carry = deliver
		w.run(10 * time.Second)
	}
	for range 6 {
		outage()
	}
	w.expectSeen(a.session(), "")
	w.flap(6)
	outage()
	if w.expectSeen(a.session(), "flapping alarm"); a.count(event.Alarm) != 8 {
		t.Errorf("%d alarms", a.count(event.Alarm))
	}
}
