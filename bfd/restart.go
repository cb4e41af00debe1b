package bfd

import (
	"math"
	"time"
)

// This file keeps a session Up through a planned restart of the process that runs it.

const maxHold = math.MaxUint16 * time.Second

// Hold asks the peer to keep the session Up through a silence of d, in whole seconds up to 18
// hours. It raises Detect Mult and, if that is not enough, the transmit interval. A Poll
// confirms the new values. This end detects a failure as fast as before. Zero restores the
// timers.
func (s *Session) Hold(d time.Duration) {
	if s.config.Mode == Initiator || s.config.Mode == Sink { // their peers have no detection time
		return
	}
	s.holdSeconds = uint16((min(d, maxHold) + time.Second - 1) / time.Second)
	s.updateTimers()
	if s.state == Up && d > 0 {
		s.out.changeUnsent = true
	}
}

// Held reports whether the peer has confirmed a Hold, or has nothing to confirm.
func (s *Session) Held() bool {
	return s.state != Up || s.holdSeconds == 0 || s.advertised == s.withHold(s.wantedTimers()) && s.poll != pollSent
}

// withHold returns t, raised so that the detection time at the peer covers the hold. It adds
// one interval, because the silence may begin just before a packet is due.
func (s *Session) withHold(t Timers) Timers {
	if s.holdSeconds == 0 {
		return t
	}
	hold := time.Duration(s.holdSeconds) * time.Second
	if shortest := (hold / (math.MaxUint8 - 1)).Truncate(time.Millisecond) + time.Millisecond; max(t.DesiredMinTx, s.peer.RequiredMinRx) < shortest {
		t.DesiredMinTx = shortest
	}
	interval := max(t.DesiredMinTx, s.peer.RequiredMinRx)
	t.DetectMult = max(t.DetectMult, uint8((hold+interval-1)/interval+1))
	return t
}

// Resume continues an earlier session from its last Status. The earlier session must have sent
// nothing since then. hold is the Hold that it had asked for. The detection timer starts again
// at now.
func (s *Session) Resume(now Instant, from *Status, hold time.Duration) {
	s.state, s.diag, s.peer, s.counters, s.out.sequence = from.State, from.Diag, from.Peer, from.Counters, from.Sequence
	s.advertised, s.txInForce, s.rxInForce = from.Timers, from.Timers.DesiredMinTx, from.Timers.RequiredMinRx
	if s.state == Up {
		// A Poll may have been under way, so the timers that were in force stay until another is answered.
		s.upDiag, s.poll, s.throttled = s.diag, pollSent, from.Throttled
		s.txInForce = min(s.txInForce, from.TxInterval)
		s.rxInForce = max(s.rxInForce, from.DetectTime/time.Duration(max(s.peer.DetectMult, 1)))
	}
	if from.Misconnected {
		s.misconnectedUntil = now.Add(misconnectionExitTime)
	}
	s.Hold(hold)
	s.updateTimers()
	if s.state == Up || s.state == Init {
		s.heardAt = now
		s.armDetection()
	}
}
