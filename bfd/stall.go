package bfd

import "time"

const (
	// minStall is the lateness from which the engine counts itself as frozen.
	minStall = 2 * time.Millisecond
	// maxGraces is how often one silence of a peer may be excused.
	maxGraces = 2
)

// A stall is a time in which the engine should have run and did not. Whatever
// froze it, such as a paused host, may have frozen the peer's packets too.
type stall struct {
	end    Instant
	length time.Duration
}

// graceEnd returns how long after the stall to wait for a peer that sends at
// that interval: as long as the stall lasted, and at most one interval.
func (s stall) graceEnd(interval time.Duration) Instant { return s.end.Add(min(s.length, interval)) }

// Stalls tells how well the engine has been served by its clock.
type Stalls struct {
	// Count is how often Advance was called at least 2 ms late.
	Count uint64
	// Longest is the greatest such lateness.
	Longest time.Duration
	// Graces is how often a timeout was put off because of a stall.
	Graces uint64
}

func (e *Engine[T]) noticeStall(now Instant) {
	if late := now.Sub(e.wakeAt); late >= minStall {
		e.stall = stall{end: now, length: late}
		e.stalls.Count++
		e.stalls.Longest = max(e.stalls.Longest, late)
	}
}

// excuse puts off a timeout that follows closely on a stall.
func (e *Engine[T]) excuse(entry *Entry[T], now Instant) {
	s := &entry.session
	if now < s.detectAt || entry.graces == maxGraces || s.state != Up && s.state != Init {
		return
	}
	if end := e.stall.graceEnd(s.rxInterval()); now < end {
		s.detectAt = end
		entry.graces++
		e.stalls.Graces++
	}
}

// Stalls returns the counts so far.
func (e *Engine[T]) Stalls() Stalls { return e.stalls }
