package bfd

import "time"

// This file changes a session's key while it stays Up (RFC 5880 section 6.7.1).

// offerInterval is how often the leading end sends a Poll with the next key, to test whether
// the peer has that key.
const offerInterval = time.Second

// A rollover is a change of key, from its start until the old key is dropped.
type rollover struct {
	next    *Key    // nil once it is in force
	offerAt Instant // Never at an end that only follows
	// lasting says that the old key outlasts a Down, and stays valid until the peer has left it.
	lasting bool

	old       *Key
	oldWindow replayWindow
	oldUntil  Instant
}

// RollKey changes from one key to another with no Down, whenever the peer does. The
// session accepts both, and sends with the present one until it hears the next. An end
// that leads also sends a Poll with the next key each second, which a peer that lacks
// it discards, and takes it at once if the session is not Up.
//
// With the present key it calls a change off.
func (s *Session) RollKey(next *Key, lead bool) {
	switch {
	case next == s.config.Key && s.nextKey() != nil:
		s.roll = nil
	case next == s.config.Key:
	case next == nil || s.config.Key == nil || lead && s.state != Up:
		s.SetKey(next)
	case lead:
		s.roll = &rollover{next: next}
	case next != s.nextKey():
		s.roll = &rollover{next: next, offerAt: Never}
	}
}

// OverlapKeys is RollKey for a present key that may stay in use. A session that is not Up
// keeps that too, and comes Up with whichever of the two its peer has.
func (s *Session) OverlapKeys(next *Key, lead bool) {
	if lead && next != nil && s.config.Key != nil && next != s.config.Key {
		s.roll = &rollover{next: next}
	} else {
		s.RollKey(next, lead)
	}
	if s.nextKey() != nil {
		s.roll.lasting = true
	}
}

// EndOverlap is for when keys are withdrawn. If the session has left a key that is no longer
// valid, that lasts only as long as after RollKey, even if the peer goes on using it.
func (s *Session) EndOverlap(isValid func(*Key) bool) {
	if r := s.roll; r != nil && r.old != nil && !isValid(r.old) {
		r.lasting = false
	}
}

// SetKey changes the key at once. Unless the peer does the same within the
// detection time, the session goes Down.
func (s *Session) SetKey(k *Key) {
	s.roll = nil
	if k != s.config.Key {
		s.config.Key, s.window, s.out.changeUnsent = k, replayWindow{}, true
	}
}

func (s *Session) nextKey() *Key {
	if s.roll == nil {
		return nil
	}
	return s.roll.next
}

func (s *Session) leadsRollover() bool { return s.nextKey() != nil && s.roll.offerAt != Never }

// offerAt returns when to test the next key, or Never. It waits for the end of a Poll
// Sequence, because the answer to the test would look like its Final.
func (s *Session) offerAt() Instant {
	if !s.leadsRollover() || s.state != Up && !s.roll.lasting || s.state == AdminDown || s.silent() || s.poll == pollSent {
		return Never
	}
	return s.roll.offerAt
}

// verify authenticates a packet with whichever key it may have, and learns its sequence number.
func (s *Session) verify(now Instant, p *Packet, raw []byte) Discard {
	verdict := s.verifyWith(s.config.Key, &s.window, p, raw)
	isOffer := p.Flags&Poll != 0
	if s.roll != nil && s.roll.next == nil && verdict == Accepted && !isOffer {
		s.roll.lasting = false // the peer has left the old key
	}
	switch r := s.roll; {
	case r == nil:
	case r.next == nil && now >= r.oldUntil && !r.lasting:
		s.roll = nil
	case verdict == Accepted:
	case r.next == nil:
		// A duplicate that has the old key is reported as a replay, not as a wrong key.
		withOld := s.verifyWith(r.old, &r.oldWindow, p, raw)
		if withOld == Accepted || withOld == DiscardAuthSequence {
			return withOld
		}
	default:
		var w replayWindow
		withNext := s.verifyWith(r.next, &w, p, raw)
		if withNext == Accepted {
			// The peer goes on with the old key until it has heard this end use the new.
			next := r.next
			*r = rollover{old: s.config.Key, oldWindow: s.window, oldUntil: now.Add(s.detectTime + 2*offerInterval), lasting: r.lasting && isOffer}
			s.config.Key, s.window, s.out.changeUnsent = next, w, s.config.Mode != Initiator
			return Accepted
		}
	}
	return verdict
}

func (s *Session) verifyWith(k *Key, w *replayWindow, p *Packet, raw []byte) Discard {
	sequence, verdict := k.verify(p, raw, func(sequence uint32) bool {
		if s.config.Mode == Initiator {
			return w.admitsAnswer(sequence, s.out.sequence)
		}
		return w.admits(sequence, p.DetectMult, k.typ.meticulous())
	})
	if verdict == Accepted {
		*w = replayWindow{last: sequence, known: true}
	}
	return verdict
}
