package bootstrap

import (
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/loop"
)

// reason says why a session is not Up, or what is wrong although it is.
func (a *Agent) reason(s *session, status *loop.Status, _ *defect.Status) string {
	if s.path().NoOut != nil && !s.disabled {
		return explainNoOut(s.path())
	}
	return a.explain(s, status)
}
