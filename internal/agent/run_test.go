package agent_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/test/testnode"
)

func reconfigure(a *agent.Agent, c *config.Config) agent.Update {
	return a.Apply(a.PlanConfig(c, c.Paths))
}

// call leaves f waiting for the agent. It is for a synctest bubble.
func call(t *testing.T, a *agent.Agent, f func()) {
	go func() { _ = a.Do(t.Context(), f) }() // the test sees whether f was called
	synctest.Wait()
}

// flood keeps a timer of the sessions due for ever.
func flood(a *agent.Agent) { a.Soon(func() { flood(a) }) }

func TestReportFromTheLoopGoesBeforeAllOtherWork(t *testing.T) {
	w := testnode.NewNet(t)
	w.Start(testnode.B, testnode.Tail)
	n := w.Start(testnode.A, testnode.Monitored)
	w.Run(5 * time.Second)
	flood(n.Agent)
	n.Agent.ChangeSoon(func() {})
	n.Loop.Update(n.Session().Local, func(s *bfd.Session) { s.Disable(bfd.DiagAdminDown) })
	n.Agent.Step()
	if totals := n.Agent.Sessions.Totals(); totals.ByState[bfd.AdminDown] != 1 {
		t.Errorf("sessions by state: %v", totals.ByState)
	}
}

func TestFloodOfTimersStarvesNoOtherQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, served := testnode.NewNet(t).Start(testnode.A).Agent, 0
		flood(a)
		a.ChangeSoon(func() { served++ })
		call(t, a, func() { served++ })
		for range 3 {
			a.Step()
		}
		if served != 2 {
			t.Errorf("served %d of the other 2", served)
		}
	})
}

func TestRunOfPathTimersStarvesNoCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := testnode.NewNet(t)
		a, changes, waited := w.Start(testnode.A).Agent, 0, -1
		for range 10 {
			a.ChangeSoon(func() {
				reconfigure(a, w.Config(testnode.A, []string{testnode.Head}[:1-changes%2]...))
				changes++
			})
		}
		call(t, a, func() { waited = changes })
		w.Run(0)
		if waited != 0 && waited != 1 {
			t.Errorf("the call waited for %d changes", waited)
		}
	})
}

func TestSessionsGoOnDuringAChangeWhileCallsAndPathTimersWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := testnode.NewNet(t)
		a, served := w.Start(testnode.A).Agent, []string(nil)
		call(t, a, func() { served = append(served, "call") })
		a.ChangeSoon(func() { served = append(served, "path timer") })
		a.Soon(func() { served = append(served, "timer") })
		flood(a)
		reconfigure(a, w.Config(testnode.A, testnode.Head))
		if !slices.Equal(served, []string{"timer"}) {
			t.Errorf("served %v during the change", served)
		}
		for range 3 {
			a.Step()
		}
		if len(served) != 3 {
			t.Errorf("served %v after it", served)
		}
	})
}

func TestNoRequestIsAnsweredBeforeTheStartHasFinished(t *testing.T) {
	w := testnode.NewNet(t)
	b := w.Open(w.Config(testnode.B, testnode.Tail))
	a := w.Start(testnode.A, testnode.Head)
	if err := b.AddConfiguredPaths(); err != nil {
		t.Fatal(err)
	}
	if _, err := a.Agent.StartPing("p", probe.PingOptions{Series: probe.Series{Count: 1, Interval: time.Second, Timeout: time.Second}}); err != nil {
		t.Fatal(err)
	}
	a.Agent.Step()
	w.Clock.FireOne(w.Clock.Now()) // the request arrives
	b.Wake()
	reconfigure(b.Agent, w.Config(testnode.B, testnode.Tail, "name: q, fec: 'ldp:192.0.2.2/32', in: {label: 200}"))
	early := len(b.Sent)
	b.Agent.FinishStart()
	reconfigure(b.Agent, w.Config(testnode.B, testnode.Tail))
	if early != 0 || len(b.Sent) != 1 {
		t.Errorf("%d replies during the start, and %d during the next change", early, len(b.Sent))
	}
}

func TestCallFailsWithoutRunningOnceTheAgentHasStopped(t *testing.T) {
	a := testnode.NewNet(t).Start(testnode.A).Agent
	ctx, stop := context.WithCancel(t.Context())
	stop()
	a.Run(ctx)
	if err := a.Do(t.Context(), func() { t.Error("it ran") }); !errors.Is(err, agent.ErrStopped) {
		t.Error(err)
	}
}
