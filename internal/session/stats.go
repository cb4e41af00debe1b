package session

import (
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/event"
)

const transitionsKept = 10

// Stats is a session's past. The packet counts are the loop's.
type Stats struct {
	since   int64    // the last change of state, in nanoseconds since 1970
	history *History // nil until the session has left Up
}

// A History never changes, and is replaced as a whole, so any goroutine may read it.
type History struct {
	// Transitions holds the latest, oldest first.
	Transitions []Transition
	// Packets holds the last before the session left Up at DownAt.
	Packets []event.RecentPacket
	DownAt  time.Time
	began   time.Time
}

// A Transition is a change of a session's state.
type Transition struct {
	Time  time.Time
	State bfd.State
	Diag  bfd.Diag
	Cause string
}

// Since returns the time of the last change of state.
func (s *Stats) Since() time.Time { return time.Unix(0, s.since) }

// Began returns the time from which its Downs are counted: when it first came Up, or until then
// its last change of state. It is zero if the release that began the session did not record that.
func (s *Stats) Began() time.Time {
	if s.history == nil {
		return s.Since()
	}
	return s.history.began
}

// NoteDown records that the session has left Up, where it had been since upSince.
func (s *Stats) NoteDown(t Transition, upSince time.Time, last []event.RecentPacket) {
	if s.history == nil {
		s.history = &History{began: upSince, Transitions: []Transition{{Time: upSince, State: bfd.Up}}}
	}
	s.Note(t)
	s.history.Packets, s.history.DownAt = last, t.Time
}

// Note records any other transition. A session that has only come Up needs no memory for that.
func (s *Stats) Note(t Transition) {
	if s.history == nil {
		return
	}
	next := *s.history
	kept := next.Transitions[max(len(next.Transitions)+1-transitionsKept, 0):]
	next.Transitions = append(slices.Clip(kept), t)
	s.history = &next
}

// History returns nil if nothing has happened.
func (s *Session) History() *History {
	if s.history == nil && s.BFD.State != bfd.Down {
		return &History{Transitions: []Transition{{Time: s.Since(), State: s.BFD.State}}}
	}
	return s.history
}
