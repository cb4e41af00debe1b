package bfd

import "time"

// This file holds what RFC 6428 adds for MPLS-TP.

const (
	cvInterval            = time.Second             // section 3.3
	misconnectionExitTime = 3500 * time.Millisecond // section 3.7.4.2
)

// A Mode is a state machine: one of RFC 6428 section 3.7.5, or that of RFC 7880.
type Mode uint8

// Modes. The independent mode watches each direction of a path with its own
// session, from a Source to a Sink.
const (
	// Coordinated is also the state machine of RFC 5880.
	Coordinated Mode = iota
	// Source stays Up whatever its sink reports. Its RequiredMinRx should be zero.
	Source
	// Sink sends only until its source has confirmed a change.
	Sink
	// Initiator tests the path to a Reflector. It has no use for a RequiredMinRx.
	Initiator
)

func (m Mode) String() string { return [...]string{"coordinated", "source", "sink", "initiator"}[m] }

// Independent reports whether m is Source or Sink.
func (m Mode) Independent() bool { return m == Source || m == Sink }

// SetCV starts or stops the CV packets. A sink sends none.
func (s *Session) SetCV(on bool) {
	switch {
	case !on || s.config.Mode == Sink:
		s.out.cvAt = Never
	case s.out.cvAt == Never:
		s.out.cvAt = 0
	}
}

// DelayCV sends no CV packet before that time.
func (s *Session) DelayCV(until Instant) { s.out.cvAt = max(s.out.cvAt, until) }

func (s *Session) cvAt() Instant {
	if s.out.cvAt == Never || s.delegated || s.silent() || s.state == AdminDown {
		return Never
	}
	return s.out.cvAt
}

// TransmitCV is Transmit for the CV channel. The caller appends the Source MEP-ID
// TLV, which is outside the packet's length and digest.
func (s *Session) TransmitCV(buffer []byte, now Instant, random uint32) []byte {
	if now < s.cvAt() {
		return nil
	}
	s.out.cvAt = windowAfter(now, cvInterval, startDetectMult).pick(random)
	return s.emit(buffer, now, 0, s.config.Key)
}

// ReceiveCV is Receive for the CV channel. Such a packet shows continuity, and its
// state, diagnostic and flags are ignored (sections 3.2 and 3.6).
func (s *Session) ReceiveCV(now Instant, p *Packet, raw []byte) Discard {
	verdict := s.authenticate(now, p, raw)
	if verdict == Accepted && s.detectAt != Never && p.My == s.peer.Discriminator {
		s.heardAt = now
		s.armDetection()
	}
	return s.count(verdict)
}

// Misconnect records a packet that meets a mis-connectivity criterion of section 3.7.2. The
// session stays Down until there has been no such packet for 3.5 s.
func (s *Session) Misconnect(now Instant) {
	s.misconnectedUntil = now.Add(misconnectionExitTime)
	s.applyForcedDown()
}

// SetPathDown says whether a Link Down Indication or a Lock Report is active. The session
// stays Down while one is.
func (s *Session) SetPathDown(down bool) {
	s.pathDown = down
	s.applyForcedDown()
}

// forcedDownDiag returns the diagnostic of the defect that keeps the session Down, or
// DiagNone.
func (s *Session) forcedDownDiag() Diag {
	switch {
	case s.misconnectedUntil != Never:
		return DiagMisconnectivity
	case s.pathDown:
		return DiagPathDown
	default:
		return DiagNone
	}
}

// applyForcedDown updates the state and diagnostic after such a defect begins or ends.
func (s *Session) applyForcedDown() {
	switch forced := s.forcedDownDiag(); {
	case s.state == AdminDown, s.isSourceUp():
	case forced != DiagNone:
		if s.state != Down || s.diag != forced {
			s.enter(Down, forced)
		}
	case s.state == Down && s.detectAt == Never && (s.diag == DiagMisconnectivity || s.diag == DiagPathDown):
		s.enter(Down, DiagTimeExpired) // the defect has cleared, and the peer is still not heard
	}
}

func (s *Session) isSourceUp() bool { return s.config.Mode == Source && s.state == Up }

// sinkIsQuiet reports whether the source has confirmed a sink's last change. A
// source says Up whatever it has heard, so only its Final confirms an Up.
func (s *Session) sinkIsQuiet() bool {
	return s.state == Up && s.peer.State == Up && s.poll != pollSent
}
