package bootstrap

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
)

// Marks are what an operator has done to a path for maintenance. They belong to its
// name, so they outlast a reload or a source that replaces the path.
type Marks struct {
	// Disabled holds its sessions in AdminDown.
	Disabled bool `json:"disabled"`
	Locked   bool `json:"locked"`
}

// MarksOf fails for a name that has neither a path nor marks.
func (a *Agent) MarksOf(name string) (Marks, error) {
	if m, marked := a.marks[name]; marked {
		return m, nil
	}
	_, err := a.active(name)
	return Marks{}, err
}

// Mark sets the marks of a name, which need not have a path yet.
func (a *Agent) Mark(name string, m Marks) {
	if a.marks[name] = m; m == (Marks{}) {
		delete(a.marks, name)
	}
	if p := a.paths.Named(name); p != nil {
		a.faults.SetLocked(p, m.Locked)
		if m.Disabled {
			a.faults.SetFailed(p, false)
			a.keep(p)
		}
		for _, s := range a.byPath.Get(p) {
			a.setDisabled(s, m.Disabled)
		}
	}
}

// setDisabled is RFC 5880 section 6.8.16.
func (a *Agent) setDisabled(s *session, disabled bool) {
	if s.disabled == disabled {
		return
	}
	s.disabled = disabled
	if s.ingress != nil {
		s.ingress.verdict = defect.NoReply
	}
	switch {
	case !s.hasBFD():
	case s.path().NoOut != nil:
		s.status.State = standInState(disabled)
	case disabled:
		a.updateBFD(s, func(session *bfd.Session) { session.Disable(bfd.DiagAdminDown) })
	default:
		a.updateBFD(s, (*bfd.Session).Enable)
		a.retry(s)
	}
	a.updateDefects(s)
}

// retry is for a session that could not come Up, and now can.
func (a *Agent) retry(s *session) {
	if in := s.ingress; in != nil {
		in.tries, in.unsent, in.unanswered = 0, 0, 0
		a.requestIn(s, 0)
	}
}
