package agent_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/test/testnode"
)

func TestPathThatTheKernelRefusesLeavesTheOldOneWhole(t *testing.T) {
	w := testnode.NewNet(t)
	w.Start(testnode.B, testnode.Tail)
	n := w.Start(testnode.A, testnode.Monitored)
	w.Run(5 * time.Second)
	old, before := n.Agent.Path("p"), n.Session()
	n.Kernel.Refuses = 666
	u := reconfigure(n.Agent, w.Config(testnode.A, strings.NewReplacer("101", "666", "100ms", "50ms").Replace(testnode.Monitored)))
	w.Run(5 * time.Second)
	if !errors.Is(u.Refused["p"], testnode.ErrRefused) || len(u.Changed) > 0 || n.Agent.Path("p") != old || n.Kernel.Paths["p"] != old {
		t.Errorf("%+v; the agent has %+v, and the kernel %+v", u, n.Agent.Path("p"), n.Kernel.Paths["p"])
	}
	if s := n.Session(); s.State != bfd.Up || s.Downs != 0 || s.Local != before.Local || s.Timers != before.Timers {
		t.Errorf("the session is %+v, and was %+v", s.Status, before.Status)
	}
}

func TestClientIsRefusedWithItsServer(t *testing.T) {
	w := testnode.NewNet(t)
	n := w.Start(testnode.A)
	n.Kernel.Refuses = 101
	u := reconfigure(n.Agent, w.Config(testnode.A, testnode.Head, "name: c, server: p, fec: 'ldp:192.0.2.1/32', in: {label: 400}"))
	if len(u.Refused) != 2 || len(n.Agent.Paths()) > 0 || len(n.Kernel.Paths) > 0 {
		t.Errorf("%+v; the kernel has %v", u, n.Kernel.Paths)
	}
}

func TestPlanThatIsOutOfDateIsCheckedAgain(t *testing.T) {
	w := testnode.NewNet(t)
	a, c := w.Start(testnode.A).Agent, w.Config(testnode.A, testnode.Head)
	first, second := a.PlanConfig(c, c.Paths), a.PlanConfig(c, c.Paths)
	a.Apply(first)
	u := a.Apply(second)
	if len(u.Added) > 0 || len(a.Paths()) != 1 {
		t.Errorf("%+v; the agent has %d paths", u, len(a.Paths()))
	}
}
