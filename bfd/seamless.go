package bfd

import "time"

// This file holds Seamless BFD (RFC 7880).

const (
	// PortSeamless is the reflector's UDP port (RFC 7881).
	PortSeamless = 7784

	// adminDownInterval is the one second of section 7.3.3, even after jitter.
	adminDownInterval = 4*time.Second/3 + time.Millisecond
	// maxInFlight is how many of its latest packets an initiator accepts an answer for.
	maxInFlight = 1024
)

// A Reflector answers the packets for one discriminator. It keeps no state.
type Reflector struct {
	// RequiredMinRx is the shortest interval that it wants from each initiator.
	RequiredMinRx time.Duration
	// Key is nil for no authentication.
	Key *Key
	// OutOfService answers AdminDown.
	OutOfService bool
}

// Reflect returns the answer (section 7.2.2) to a packet that Parse accepted, and
// whose Your Discriminator is the reflector's. raw is what Parse returned. The answer
// reuses buffer, and is never longer than raw.
func (r *Reflector) Reflect(buffer []byte, p *Packet, raw []byte) ([]byte, Discard) {
	if p.Flags&Demand == 0 {
		return buffer[:0], DiscardDemand // it may be another reflector's answer
	}
	sequence, verdict := r.Key.verify(p, raw, func(uint32) bool { return true }) // section 11
	if verdict != Accepted {
		return buffer[:0], verdict
	}
	answer := Packet{State: Up, My: p.Your, Your: p.My, Timers: Timers{p.DesiredMinTx, r.RequiredMinRx, p.DetectMult}}
	if r.OutOfService {
		answer.State, answer.Diag = AdminDown, DiagAdminDown
	}
	if p.Flags&Poll != 0 {
		answer.Flags = Final
	}
	buffer = answer.Append(buffer[:0])
	if r.Key != nil {
		buffer = r.Key.Sign(buffer, sequence)
	}
	return buffer, Accepted
}

// admitsAnswer reports whether an answer has a sequence number that this initiator sent
// recently, and later than the last one that was answered.
func (w *replayWindow) admitsAnswer(sequence, lastSent uint32) bool {
	age := lastSent - sequence
	return age < maxInFlight && (!w.known || age < lastSent-w.last)
}

// receiveAnswer is Receive for an Initiator (section 7.3).
func (s *Session) receiveAnswer(now Instant, p *Packet, raw []byte) Discard {
	if p.Flags&Demand != 0 {
		return DiscardDemand
	}
	verdict := s.verify(now, p, raw)
	if verdict != Accepted {
		return verdict
	}

	slower := s.peer.RequiredMinRx
	// Some reflectors give no minimum, which is no reason to stop sending.
	s.peer = Peer{Discriminator: s.config.Remote, State: p.State, Diag: p.Diag, Timers: Timers{0, max(p.RequiredMinRx, time.Microsecond), s.advertised.DetectMult}}
	s.advancePoll(p.Flags&Final != 0)
	switch {
	case s.state == AdminDown:
		return DiscardAdminDown
	case p.State == AdminDown && (s.state == Up || s.diag == DiagTimeExpired):
		s.enter(Down, DiagNeighborDown)
		s.out.changeUnsent = false // section 7.3.3
	case p.State == Up && s.state == Down && s.forcedDownDiag() == DiagNone:
		s.enter(Up, DiagNone)
		s.out.changeUnsent = s.peer.RequiredMinRx <= s.txInForce // or else it would be too soon for the reflector
	case s.state == Up && s.peer.RequiredMinRx < slower:
		// Answers speed up only a round trip after the packets do.
		s.poll, s.rxInForce = pollSent, max(s.rxInForce, slower)
	}
	s.out.finalDue = s.out.finalDue || p.Flags&Poll != 0
	s.heardAt = now
	s.armDetection()
	return Accepted
}
