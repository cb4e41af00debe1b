package loop

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
)

const (
	// roundTime is how often discards are aged, and how often at most a session reports them.
	roundTime = 250 * time.Millisecond
	// A discard stands for three of the peer's intervals, within these bounds.
	minDiscardLife, maxDiscardLife = 5 * time.Second, time.Minute

	// visitsPerStep keeps a round from delaying packets.
	visitsPerStep = 256
	// A round pauses for roundPause while maxAhead reports wait, so that no change of
	// state finds more of its reports ahead than that.
	maxAhead   = 64
	roundPause = time.Millisecond
)

// A standingDiscard is a session's latest drop.Discard, laid out flat to fit in two words.
type standingDiscard struct {
	next       *entry // in its round
	value      uint32
	reason     drop.Reason
	rounds     uint8 // that it has left; not zero while the session is in a round
	unreported bool
}

// discardRounds links the sessions that have a discard, so that noting one allocates nothing.
type discardRounds struct {
	current, next *entry
	nextAt        bfd.Instant
}

// discardLife is for a peer that wants to send at that interval.
func discardLife(e *entry, interval time.Duration) time.Duration {
	return min(max(3*max(interval, e.Status().Timers.RequiredMinRx), minDiscardLife), maxDiscardLife)
}

// noteDiscard makes d a session's reason for a while, or until it accepts a packet.
func (l *Loop) noteDiscard(e *entry, d drop.Discard, life time.Duration) {
	s := &e.Data.discard
	if s.rounds == 0 {
		s.next, l.rounds.next = l.rounds.next, e
	}
	s.rounds = uint8(life/roundTime) + 1
	s.set(d)
}

func (s *standingDiscard) set(d drop.Discard) {
	if s.reason != d.Reason || s.value != d.Value {
		s.reason, s.value, s.unreported = d.Reason, d.Value, true
	}
}

// reportDiscards ends the discards that have stopped, and reports each session that is not Up
// and whose discard has changed. It returns when it has more to do.
func (l *Loop) reportDiscards() bfd.Instant {
	r := &l.rounds
	if r.current == nil && r.next != nil && l.now >= r.nextAt {
		r.current, r.next, r.nextAt = r.next, nil, l.now.Add(roundTime)
	}
	for visits := 0; r.current != nil; visits++ {
		switch {
		case visits == visitsPerStep:
			return l.now
		case len(l.changes) >= maxAhead:
			return l.now.Add(roundPause)
		}
		e := r.current
		r.current, e.Data.discard.next = e.Data.discard.next, nil
		l.visit(e)
	}
	if r.next == nil {
		return bfd.Never
	}
	return max(r.nextAt, l.now)
}

func (l *Loop) visit(e *entry) {
	s := &e.Data.discard
	s.rounds--
	if s.rounds == 0 || s.reason == drop.None || e.Gone() {
		s.rounds = 0
		s.set(drop.Discard{})
	} else {
		s.next, l.rounds.next = l.rounds.next, e
	}
	if s.unreported && !e.Gone() && (e.State() == bfd.Down || e.State() == bfd.Init) {
		host{l}.Report(e)
	}
}
