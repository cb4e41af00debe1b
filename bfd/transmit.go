package bfd

import (
	"hash/crc32"
	"time"
)

// keyedSequenceAge is how long a type that is not meticulous keeps one sequence
// number. It bounds how long a recorded packet can be replayed.
const keyedSequenceAge = time.Second

// A transmitter is the sending half of a session.
type transmitter struct {
	finalOwed    bool          // a Poll has not been answered
	finalDue     bool          // the same at an initiator, which waits for its next packet (RFC 7880 section 7.5)
	changeUnsent bool          // the state or other content has changed since the last packet
	lastRemote   Discriminator // the remote discriminator, kept for the one packet that reports a timeout

	lastAt  Instant // of the last packet other than a Final
	batchAt Instant // of the batch that an Engine chose for the next periodic packet
	cvAt    Instant // Never without CV
	random  uint32  // the jitter of the next periodic packet, if batchAt is outside its window

	sequence  uint32 // bfd.XmitAuthSeq, as last sent
	steppedAt Instant
	content   uint32 // a checksum of the packet that it was stepped for
}

// Deadline returns when Expire, Transmit or TransmitCV is next needed, or Never.
func (s *Session) Deadline() Instant {
	return min(s.detectAt, s.misconnectedUntil, s.periodicAt(), s.cvAt(), s.offerAt())
}

func (s *Session) silent() bool {
	return s.config.Passive && s.peer.Discriminator == 0 && s.out.lastRemote == 0
}

func (s *Session) peerInDemand() bool { return s.peer.demand && s.state == Up && s.peer.State == Up }

// periodicAt is worked out afresh each time, so that a change of interval takes
// effect at once (RFC 5880 section 6.8.3).
func (s *Session) periodicAt() Instant {
	unwanted := s.peer.RequiredMinRx == 0 && (s.config.Mode != Sink || s.sinkIsQuiet())
	if s.delegated || s.silent() || unwanted || s.peerInDemand() && s.poll != pollSent {
		return Never
	}
	w := s.txWindow()
	if w.contains(s.out.batchAt) {
		return s.out.batchAt
	}
	return w.pick(s.out.random)
}

func (s *Session) txWindow() window {
	return windowAfter(s.out.lastAt, s.txInterval(), s.advertised.DetectMult)
}

// owesPacket reports whether Transmit has a packet.
func (s *Session) owesPacket(now Instant) bool {
	return !s.silent() && (s.out.finalOwed || s.out.changeUnsent || now >= min(s.periodicAt(), s.offerAt()))
}

// SendNow makes a packet due at once, for a caller that has changed how packets reach the peer.
func (s *Session) SendNow() { s.out.changeUnsent = true }

// Transmit returns a packet that is due (section 6.8.7), or nil. It reuses buffer,
// which may be nil. random is a fresh random number, for the jitter.
func (s *Session) Transmit(buffer []byte, now Instant, random uint32) []byte {
	if !s.owesPacket(now) {
		return nil
	}
	return s.transmit(buffer, now, random)
}

func (s *Session) transmit(buffer []byte, now Instant, random uint32) []byte {
	if now >= s.offerAt() {
		s.roll.offerAt = now.Add(offerInterval)
		return s.emit(buffer, now, Poll, s.roll.next)
	}
	var flags Flags
	if s.out.finalOwed {
		flags, s.out.finalOwed = Final, false
		if s.out.changeUnsent && s.poll != pollSent {
			s.out.lastAt, s.out.random = now, random
		}
	} else {
		if s.out.finalDue {
			flags, s.out.finalDue = Final, false
		} else if s.poll == pollSent {
			flags = Poll
		}
		s.out.lastAt, s.out.random = now, random
	}
	packet := s.emit(buffer, now, flags, s.config.Key)
	s.out.changeUnsent, s.out.lastRemote = false, 0
	return packet
}

func (s *Session) emit(buffer []byte, now Instant, flags Flags, key *Key) []byte {
	s.counters.Sent++
	return s.build(buffer, now, flags, key)
}

func (s *Session) build(buffer []byte, now Instant, flags Flags, key *Key) []byte {
	p := Packet{Diag: s.diag, State: s.state, Flags: flags, My: s.config.Local, Your: s.peer.Discriminator, Timers: s.advertised}
	if p.Your == 0 {
		p.Your = s.out.lastRemote
	}
	if s.config.Mode == Initiator { // RFC 7880 section 7.3.2
		p.Flags, p.RequiredMinRx = flags|Demand, 0
	}
	buffer = p.Append(buffer[:0])
	if key == nil {
		return buffer
	}
	// An initiator's number always steps, so that it can tell the answers apart.
	return key.Sign(buffer, s.out.sequenceFor(now, buffer, key.typ.meticulous() || s.config.Mode == Initiator))
}

// sequenceFor steps the sequence number for a packet that differs from the last (section
// 6.7.3), and otherwise once in keyedSequenceAge. With always, every packet steps it.
func (t *transmitter) sequenceFor(now Instant, packet []byte, always bool) uint32 {
	if always {
		t.sequence++
	} else if content := crc32.ChecksumIEEE(packet); content != t.content || now.Sub(t.steppedAt) >= keyedSequenceAge {
		t.sequence, t.content, t.steppedAt = t.sequence+1, content, now
	}
	return t.sequence
}
