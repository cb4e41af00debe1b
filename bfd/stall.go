package bfd

import "time"

const (
	// minStall is how late a call of Advance must be to count as a stall.
	minStall = 2 * time.Millisecond
	// maxGraces is how many times one timeout may be postponed because of stalls.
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

// Stalls counts the times when the engine ran late, for example because the host was paused.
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

// postponeTimeout delays a timeout that comes just after a stall, because the stall may have
// delayed the peer's packets too.
func (e *Engine[T]) postponeTimeout(entry *Entry[T], now Instant) {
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
