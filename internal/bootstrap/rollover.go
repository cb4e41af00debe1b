package bootstrap

import (
	"fmt"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/event"
)

// rollKey is for a change in this node's own config, so this end leads.
func (a *Agent) rollKey(s *session, next *bfd.Key) {
	if next != nil {
		a.updateBFD(s, func(session *bfd.Session) { session.RollKey(next, true) })
	}
}

// followKey learns from the loop which key is in force.
func (a *Agent) followKey(s *session, status *loop.Status) {
	was, wasRolling := s.key, s.rolling
	if s.key, s.rolling = status.Key, status.NextKey != nil; s.key != was {
		a.keep(s.path())
		a.publishWhy(event.Agreed, s, "it now uses "+describeKey(s.key))
	}
	if s.ingress != nil && s.rolling != wasRolling {
		a.requestIn(s, afterChange)
	}
}

func explainRollover(far Role, status *loop.Status) string {
	if status.NextKey == nil {
		return ""
	}
	return fmt.Sprintf("it keeps the old key until the %s uses the new %v", far, status.NextKey)
}
