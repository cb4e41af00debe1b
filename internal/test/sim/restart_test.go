package sim

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/session"
)

func TestPlannedRestartOfEitherEndCausesNoDown(t *testing.T) {
	all := keyed()
	for name, x := range arrangements() {
		all[name] = [2]setup{x.a, x.b}
	}
	for name, ends := range all {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			a, b := w.pair(ends[0], ends[1])
			w.run(3 * time.Second)
			terms := func() (text string) {
				for _, s := range append(a.sessions(), b.sessions()...) {
					text += fmt.Sprintln(s.Local, s.Peer.Discriminator, s.Dialect, s.Timers, s.DetectTime, s.Key, s.Downs)
				}
				return text
			}
			before := terms()
			for _, end := range []**simNode{&a, &b} {
				*end = (*end).handOver(restartTime - ms)
				w.run(4 * time.Second)
				if w.expectUnbroken(a, b); terms() != before {
					t.Fatalf("before:\n%safter:\n%s", before, terms())
				}
			}
		})
	}
}

func TestFailureDuringARestartIsReportedWithinItsBound(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(bothEnds(1, "", "key: 7"))
	w.run(2 * time.Second)
	w.after(time.Second, func() { w.carry = lose })
	began := w.now
	a = a.handOver(2 * time.Second)
	resumed := w.now
	w.run(2 * restartTime)
	if took := a.last(event.SignalFail).Time.Sub(resumed); took < 30*ms || took > 31*ms {
		t.Errorf("the new process reported it after %v", took)
	}
	if took := b.last(event.SignalFail).Time.Sub(began); took < restartTime || took > restartTime+300*ms {
		t.Errorf("the peer reported it after %v", took)
	}
}

func TestRestartThatCannotSaveLeavesTheSessionsAsTheyWere(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(bothEnds(1, "", "key: 7"))
	w.run(2 * time.Second)
	a.Agent.Sessions.Restart.Hold(restartTime)
	if w.run(time.Second); b.session().DetectTime < restartTime || a.session().DetectTime != 30*ms {
		t.Errorf("held: %v at the peer, %v here", b.session().DetectTime, a.session().DetectTime)
	}
	full := errors.New("the disk is full")
	if err := a.Agent.Freeze(func([]*session.Saved) error { return full }); !errors.Is(err, full) {
		t.Fatal(err)
	}
	a.Agent.Sessions.Restart.Hold(0)
	w.run(time.Second)
	if w.expectUnbroken(a, b); b.session().DetectTime != 30*ms {
		t.Error(b.session().DetectTime)
	}
}

func TestRestartAppliesANewConfig(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(bothEnds(2, "", "timers: ping"))
	w.run(2 * time.Second)
	a.setup = a.setup.with("10ms", "40ms")
	a = a.handOver(time.Second)
	w.run(5 * time.Second)
	if w.expectUnbroken(a, b); b.session().DetectTime != 120*ms {
		t.Error(b.session().DetectTime)
	}
}

func TestDisabledSessionIsNoFailureAtEitherEnd(t *testing.T) {
	for name, ends := range keyed() {
		for end := range 2 {
			t.Run(fmt.Sprint(name, " ", end), func(t *testing.T) {
				w := newWorld(t, 1)
				a, b := w.pair(ends[0], ends[1])
				w.run(3 * time.Second)
				n := []*simNode{a, b}[end]
				n.Agent.Sessions.SetMaintenance(n.session().Name, path.Maintenance{Disabled: true})
				if w.run(time.Minute); n.session().State != bfd.AdminDown || a.count(event.SignalFail)+b.count(event.SignalFail) != 0 {
					t.Error(brief(a.sessions()...), brief(b.sessions()...))
				}
				n.Agent.Sessions.SetMaintenance(n.session().Name, path.Maintenance{})
				w.run(10 * time.Second)
				w.expectHealthy(a, b)
			})
		}
	}
}

func TestLossOfCarrierIsReportedAtOnceAndKeptInTheHistory(t *testing.T) {
	for name, ends := range keyed() {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			a, b := w.pair(ends[0], ends[1])
			w.run(3 * time.Second)
			all := b.Interfaces()
			eth0 := all.Named["eth0"]
			eth0.Up = false
			all.Named["eth0"], w.carry = eth0, lose
			b.SetInterfaces(all)
			if w.run(0); b.count(event.SignalFail) != 1 || b.watching()[0].Defects&defect.LinkDown == 0 {
				t.Fatal(brief(b.sessions()...))
			}
			w.run(5 * time.Second)
			w.carry = deliver
			b.SetInterfaces(b.Interfaces())
			w.run(10 * time.Second)
			w.expectHealthy(a, b)
			h := b.watching()[0].History
			if down := h.Transitions[1]; down.State != bfd.Down || down.Cause != "the interface eth0 is down, or has no carrier" || len(h.Packets) < 3 {
				t.Errorf("%+v", h)
			}
		})
	}
}
