package bfd

import (
	"math"
	"time"
)

// This file lets a session outlast the process that runs it, unnoticed by its peer.

const maxHold = math.MaxUint16 * time.Second

// Hold asks the peer to bear a silence of d, in whole seconds up to 18 hours. It raises Detect Mult,
// and if that is not enough the transmit interval, and confirms them by a Poll. This
// end detects a failure as fast as before. Zero restores the timers.
func (s *Session) Hold(d time.Duration) {
	if s.config.Mode == Initiator || s.config.Mode == Sink { // their peers have no detection time
		return
	}
	s.holdSeconds = uint16((min(d, maxHold) + time.Second - 1) / time.Second)
	if s.retime(); s.state == Up && d > 0 {
		s.out.newsOwed = true
	}
}

// Held reports whether the peer has confirmed a Hold, or has nothing to confirm.
func (s *Session) Held() bool {
	return s.state != Up || s.holdSeconds == 0 || s.advertised == s.lengthened(s.config.Timers) && s.poll != pollSent
}

// lengthened leaves one interval over, since the silence may begin just before a packet.
func (s *Session) lengthened(t Timers) Timers {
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

// Resume makes a new session go on from the last Status of an earlier one, which has sent
// nothing since. It keeps that Hold, and gives the peer a detection time from now.
func (s *Session) Resume(now Instant, from *Status, hold time.Duration) {
	s.state, s.diag, s.peer, s.counters, s.out.sequence = from.State, from.Diag, from.Peer, from.Counters, from.Sequence
	s.advertised, s.txInForce, s.rxInForce = from.Timers, from.Timers.DesiredMinTx, from.Timers.RequiredMinRx
	if s.state == Up {
		// A Poll may have been under way, so the timers that were in force stay until another is answered.
		s.upDiag, s.poll = s.diag, pollSent
		s.txInForce = min(s.txInForce, from.TxInterval)
		s.rxInForce = max(s.rxInForce, from.DetectTime/time.Duration(max(s.peer.DetectMult, 1)))
	}
	if from.Misconnected {
		s.misconnectedUntil = now.Add(misconnectionHold)
	}
	s.Hold(hold)
	if s.retime(); s.state == Up || s.state == Init {
		s.heardAt = now
		s.armDetection()
	}
}
