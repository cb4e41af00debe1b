package session

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
)

// A Placeholder is the role of a session that only shows a watched path while that has no
// outgoing side. It has no BFD session in the loop.
type Placeholder struct {
	s *Session
	// branches holds the failures of a multipath LSP, worst first, for when it has a label again.
	branches []Failure
}

// NewPlaceholder returns the session of the flow's path, which takes over those failures.
func NewPlaceholder(env Env, flow path.Flow, local bfd.Discriminator, admin AdminState, failures []Failure) *Placeholder {
	m := flow.Path.Monitor
	s := newSession(env, Config{Flow: flow, Local: local, Dialect: m.Dialect, Key: m.Key, Terms: unsignalled(m)})
	role := &Placeholder{s: s}
	s.Role, s.Admin = role, admin
	if m.Multipath {
		role.branches = failures
	}
	if len(failures) > 0 {
		s.Inherit(env, &failures[0])
	}
	role.showAdminState()
	return role
}

// Session returns the session that has this role.
func (p *Placeholder) Session() *Session { return p.s }

// Continue makes the placeholder look like the session that its path last had, so that a
// watcher sees a change of state, and no removal.
func (p *Placeholder) Continue(env Env, last *Session) {
	s := p.s
	s.Local, s.Dialect, s.Flow.Entropy, s.Health, s.Stats = last.Local, last.Dialect, last.Flow.Entropy, last.Health, last.Stats
	s.BFD.Downs = last.BFD.Downs
	if last.IsUp() {
		s.BFD.Downs++
	}
	if s.BFD.State != last.BFD.State {
		s.since = env.Now.UnixNano()
	}
}

func (p *Placeholder) showAdminState() {
	p.s.BFD.State = bfd.Down
	if p.s.Admin == Disabled {
		p.s.BFD.State = bfd.AdminDown
	}
}

func (p *Placeholder) monitor() *path.Monitor { return p.s.Path().Monitor }
func (*Placeholder) kind() defect.Kind        { return defect.Bootstrapped }

// Nothing happens to a placeholder until its path is replaced.
func (*Placeholder) moved(Env, bool, *Actions)             {}
func (*Placeholder) retry(*Actions)                        {}
func (*Placeholder) reconfigure(Env, *path.Path, *Actions) {}
