package session

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
)

func TestPlaceholderShowsItsAdminState(t *testing.T) {
	s := NewPlaceholder(envAt(ingressAddress), flowOn(lsp()), 1, Disabled, nil).Session()
	equal(t, "the state", s.BFD.State, bfd.AdminDown)
	equal(t, "the actions", describe(s.SetAdmin(Enabled)), "")
	equal(t, "the state", s.BFD.State, bfd.Down)
}

func TestPlaceholderContinuesTheLastSession(t *testing.T) {
	for state, downs := range map[bfd.State]uint32{bfd.Up: 1, bfd.Down: 0} {
		b := newBench(t)
		reach(b.env, b.s, state)
		later := b.env
		later.Now = later.Now.Add(time.Minute)
		p := NewPlaceholder(later, flowOn(lsp()), 1, Enabled, nil)
		p.Continue(later, b.s)
		equal(t, "the discriminator", p.s.Local, ingressID)
		equal(t, "the count of Downs", p.s.BFD.Downs, downs)
		equal(t, "a change of state now", p.s.Since().Equal(later.Now), state == bfd.Up)
	}
}

func TestPlaceholderKeepsTheFailureOfEachBranch(t *testing.T) {
	env := envAt(ingressAddress)
	failures := []Failure{{Entropy: path.Entropy{Port: 50001}, Since: env.Now, Health: Health{Alarm: true}}, {Entropy: path.Entropy{Port: 50002}}}
	got := NewPlaceholder(env, flowOn(lsp(func(m *path.Monitor) { m.Multipath = true })), 1, Enabled, failures).Session().Failures(env)
	if len(got) != 2 || !got[0].Alarm || got[0].Entropy.Port != 50001 || got[1].Entropy.Port != 50002 {
		t.Errorf("%+v", got)
	}
}
