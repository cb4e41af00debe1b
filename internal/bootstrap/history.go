package bootstrap

import (
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/event"
)

const transitionsKept = 10

// A Transition is a change of a session's state.
type Transition struct {
	Time  time.Time
	State bfd.State
	Diag  bfd.Diag
	Cause string
}

// A History is a session's past. It never changes, and is replaced as a whole.
type History struct {
	// Transitions holds the latest, oldest first.
	Transitions []Transition
	// Packets holds the last before it left Up at DownAt.
	Packets []event.RecentPacket
	DownAt  time.Time
}

// remember notes a change of state. A session that has only come Up needs no memory for that.
func (a *Agent) remember(s *session, now *Info, status *loop.Status, leftUp bool, upSince int64) {
	var h History
	switch {
	case s.history != nil:
		h = *s.history
	case leftUp:
		h.Transitions = []Transition{{Time: time.Unix(0, upSince), State: bfd.Up}}
	default:
		return
	}
	if leftUp {
		h.Packets, h.DownAt = status.Recent.Packets(), now.Since
	}
	kept := h.Transitions[max(len(h.Transitions)+1-transitionsKept, 0):]
	h.Transitions = append(slices.Clip(kept), Transition{now.Since, now.State, now.Diag, now.Reason})
	s.history = &h
}

func (s *session) past() *History {
	if s.history == nil && s.status.State != bfd.Down {
		return &History{Transitions: []Transition{{Time: time.Unix(0, s.since), State: s.status.State}}}
	}
	return s.history
}
