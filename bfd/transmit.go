package bfd

import "time"

// keyedSequenceAge is how long a type that is not meticulous keeps one sequence
// number. It bounds how long a recorded packet can be replayed.
const keyedSequenceAge = time.Second

// A transmitter is the sending half of a session.
type transmitter struct {
	finalOwed bool          // a Poll has not been answered
	finalDue  bool          // the same at an initiator, which waits for its next packet (RFC 7880 section 7.5)
	newsOwed  bool          // a change has not been told
	farewell  Discriminator // forgotten, but for the packet that tells of the timeout

	lastAt Instant // of the last packet other than a Final
	dice   uint32  // picks the jitter that follows it
	cvAt   Instant // Never without CV

	sequence uint32 // bfd.XmitAuthSeq
	builtAt  Instant
	built    Packet // what wire holds
	length   uint8
	wire     [maxPacketLen]byte
}

// Deadline returns when Expire, Transmit or TransmitCV is next needed, or Never.
func (s *Session) Deadline() Instant {
	return min(s.detectAt, s.misconnectedUntil, s.periodicAt(), s.cvAt())
}

func (s *Session) silent() bool {
	return s.config.Passive && s.peer.Discriminator == 0 && s.out.farewell == 0
}

// periodicAt is worked out afresh each time, so that a change of interval takes
// effect at once (RFC 5880 section 6.8.3).
func (s *Session) periodicAt() Instant {
	peerInDemand := s.peer.demand && s.state == Up && s.peer.State == Up
	unwanted := s.peer.RequiredMinRx == 0 && (s.config.Mode != Sink || s.sinkIsQuiet())
	if s.silent() || unwanted || peerInDemand && s.poll != pollSent {
		return Never
	}
	return jittered(s.out.lastAt, s.txInterval(), s.advertised.DetectMult, s.out.dice)
}

// Transmit returns a packet that is due (section 6.8.7), or nil. The bytes are
// valid until the next call. dice is a fresh random number.
func (s *Session) Transmit(now Instant, dice uint32) []byte {
	var flags Flags
	switch {
	case s.silent():
		return nil
	case s.out.finalOwed:
		flags, s.out.finalOwed = Final, false
		if s.out.newsOwed && s.poll != pollSent {
			s.out.lastAt, s.out.dice = now, dice
		}
	case s.out.newsOwed || now >= s.periodicAt():
		if s.out.finalDue {
			flags, s.out.finalDue = Final, false
		} else if s.poll == pollSent {
			flags = Poll
		}
		s.out.lastAt, s.out.dice = now, dice
	default:
		return nil
	}
	packet := s.emit(now, flags)
	s.out.newsOwed, s.out.farewell = false, 0
	return packet
}

func (s *Session) emit(now Instant, flags Flags) []byte {
	p := Packet{Diag: s.diag, State: s.state, Flags: flags, My: s.config.Local, Your: s.peer.Discriminator, Timers: s.advertised}
	if p.Your == 0 {
		p.Your = s.out.farewell
	}
	if s.config.Mode == Initiator { // RFC 7880 section 7.3.2
		p.Flags, p.RequiredMinRx = flags|Demand, 0
	}
	s.counters.Sent++
	return s.out.encode(now, &p, s.config.Key)
}

// encode builds and signs a packet only when it must differ from the last. An
// initiator's always does, so that it can tell the answers apart.
func (t *transmitter) encode(now Instant, p *Packet, key *Key) []byte {
	newSequence := key != nil && (key.typ.meticulous() || p.Flags&Demand != 0 || now.Sub(t.builtAt) >= keyedSequenceAge)
	if t.length == 0 || *p != t.built || newSequence {
		b := p.Append(t.wire[:0])
		if key != nil {
			b = key.Sign(b, t.sequence)
			t.sequence++
		}
		t.built, t.builtAt, t.length = *p, now, uint8(len(b))
	}
	return t.wire[:t.length]
}
