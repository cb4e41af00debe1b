package bfd

import (
	"math/bits"
	"time"
)

// A Delegate sends and receives the packets of sessions that are Up and do not change, as a line
// card does. It gives every other packet to the Engine, which still makes all decisions. Its
// methods must not block, and must not call the engine.
type Delegate[T any] interface {
	// Take starts on a session, or follows a change. If it returns false, it has let the session go.
	Take(e *Entry[T], s *Steady) bool
	// Progress says what has happened since the last call.
	Progress(e *Entry[T]) Progress
	// Release stops it.
	Release(e *Entry[T])
}

// Steady is what a Delegate is to do for a session. It is valid only during the call.
type Steady struct {
	// Packet is for CV too, before the Source MEP-ID TLV.
	Packet []byte
	// Control and CV say when to send it on each channel.
	Control, CV Schedule
	// SentAt is the time of the last control packet.
	SentAt Instant
	// HeardAt is the time of the peer's last packet. After a silence of DetectTime the delegate
	// must stop sending. That is zero if the peer need not send.
	HeardAt    Instant
	DetectTime time.Duration
}

// A Schedule has the jitter range of RFC 5880 section 6.8.7.
type Schedule struct {
	// Next is Never if nothing is to be sent.
	Next              Instant
	Shortest, Longest time.Duration
}

// Progress is a Delegate's account of a session.
type Progress struct {
	// These are of the last control packet sent, and the last expected packet of either channel.
	SentAt, HeardAt Instant
	// NextCV is when the next CV packet is due.
	NextCV         Instant
	Sent, Received uint64
	// Silent says that the peer was not heard for the detection time, even if it is again.
	Silent bool
	// Stuck says that the delegate cannot send. The engine then takes the session back.
	Stuck bool
}

// SetDelegate may be called once, before any session is added.
func (e *Engine[T]) SetDelegate(d Delegate[T]) { e.delegate = d }

// Delegated reports whether the Delegate has the session.
func (e *Entry[T]) Delegated() bool { return e.session.delegated }

// Delegate offers a session to the Delegate, if it is steady. Call it after a packet that the
// delegate is to expect again. A Source hears none, so the engine offers it by itself.
func (e *Engine[T]) Delegate(now Instant, entry *Entry[T]) {
	if !entry.gone && !entry.session.delegated && entry.session.isSteady() {
		e.offer(now, entry)
	}
}

// Recall takes a session back from the Delegate, for a host that changes how its packets come or go.
func (e *Engine[T]) Recall(now Instant, entry *Entry[T]) {
	if entry.session.delegated {
		e.collect(now, entry)
		e.release(entry)
		e.sendDue(entry, now)
	}
}

// Collect brings the Status of a delegated session up to date.
func (e *Engine[T]) Collect(now Instant, entry *Entry[T]) {
	if entry.session.delegated {
		e.collect(now, entry)
		e.sendDue(entry, now)
	}
}

func (s *Session) isSteady() bool {
	key := s.config.Key
	return s.state == Up && s.peer.State == Up && s.poll == pollIdle && !s.peer.demand && s.roll == nil &&
		s.config.Mode != Initiator && (key == nil || !key.typ.meticulous()) && (s.detectAt != Never || s.config.Mode == Source)
}

// collect comes before anything that reads or changes a session.
func (e *Engine[T]) collect(now Instant, entry *Entry[T]) {
	s := &entry.session
	if !s.delegated {
		return
	}
	p := e.delegate.Progress(entry)
	s.counters.Sent, s.counters.Received = s.counters.Sent+p.Sent, s.counters.Received+p.Received
	s.out.lastAt = max(s.out.lastAt, p.SentAt)
	if s.out.cvAt != Never && p.NextCV != Never {
		s.out.cvAt = p.NextCV
	}
	if p.HeardAt > s.heardAt {
		s.heardAt, entry.graces = p.HeardAt, 0
		s.armDetection()
	}
	if p.Silent || p.Stuck {
		e.release(entry)
	}
	if p.Silent {
		s.Expire(now)
	}
}

func (e *Engine[T]) release(entry *Entry[T]) {
	if entry.session.delegated {
		entry.session.delegated = false
		e.delegate.Release(entry)
	}
}

// follow tells the delegate of what a packet or a command may have changed.
func (e *Engine[T]) follow(now Instant, entry *Entry[T]) {
	if s := &entry.session; e.delegate != nil && !entry.gone && (s.delegated || s.config.Mode == Source) && s.isSteady() {
		e.offer(now, entry)
	}
}

func (e *Engine[T]) offer(now Instant, entry *Entry[T]) {
	s := &entry.session
	s.delegated = false
	e.steady = Steady{Packet: s.build(e.packet[:], s.sequenceTime(now), 0, s.config.Key), SentAt: s.out.lastAt, HeardAt: s.heardAt}
	e.steady.Control.Next, e.steady.CV.Next = s.periodicAt(), s.cvAt()
	e.steady.Control.Shortest, e.steady.Control.Longest = jitterRange(s.txInterval(), s.advertised.DetectMult)
	e.steady.CV.Shortest, e.steady.CV.Longest = jitterRange(cvInterval, startDetectMult)
	if s.config.Mode != Source {
		e.steady.DetectTime = s.detectTime
	}
	s.delegated = e.delegate.Take(entry, &e.steady)
	e.reschedule(entry, now)
}

// needsOffer reports whether a session whose turn has come has anything new for the delegate.
func (s *Session) needsOffer(now Instant) bool {
	return !s.delegated || s.config.Key != nil && s.sequenceTime(now).Sub(s.out.steppedAt) >= keyedSequenceAge
}

// sequenceTime keeps a sequence number from ageing until a packet has carried it. At a long
// interval it would otherwise step out of the peer's window between two packets.
func (s *Session) sequenceTime(now Instant) Instant {
	if s.out.lastAt < s.out.steppedAt {
		return s.out.steppedAt
	}
	return now
}

// nextLook returns when to ask for a delegated session's progress, unless it times out before.
// That is soon enough to send in place of a delegate that is stuck, before the peer times out. It
// is a multiple of a power of two, so that one wake-up serves all sessions.
func (s *Session) nextLook(now Instant) Instant {
	period := min(keyedSequenceAge, s.txInterval()*time.Duration(max(4*int(s.advertised.DetectMult)-5, 3))/4)
	if slack := s.detectTime - s.rxInterval(); slack > 0 {
		period = min(period, slack)
	}
	shift := max(bits.Len64(uint64(period))-1, tickShift)
	return (now>>shift + 1) << shift
}
