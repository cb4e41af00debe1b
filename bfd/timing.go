package bfd

import "time"

// A pollState follows one Poll Sequence (RFC 5880 section 6.5).
type pollState uint8

const (
	pollIdle pollState = iota
	pollSent
	// pollSettling waits for a packet without Final, so that a second answer to
	// one Poll cannot end the next (section 6.8.3, the third choice).
	pollSettling
)

// SetTimers changes the values wanted while Up. It starts a Poll Sequence if one
// is needed, after any that is under way.
func (s *Session) SetTimers(t Timers) error {
	if err := t.check(); err != nil {
		return err
	}
	s.config.Timers = t
	s.updateTimers()
	if s.detectAt != Never {
		s.armDetection()
	}
	return nil
}

// updateTimers moves the advertised values toward the configured ones (section 6.8.3).
func (s *Session) updateTimers() {
	want := s.wantedTimers()
	if s.config.Mode == Initiator { // answers arrive at the rate at which it sends
		want.RequiredMinRx = want.DesiredMinTx
	}
	if s.state != Up {
		// There is no Poll here: it protects only a session that is Up, and its
		// late Final could be taken for the answer to the Poll that follows.
		want.DesiredMinTx = max(want.DesiredMinTx, slowInterval)
		if s.config.Mode == Initiator {
			want.RequiredMinRx = want.DesiredMinTx
		}
		// A sink keeps the rate of a source that is Up, which may never hear of a change.
		if s.config.SlowStart && (s.config.Mode != Sink || s.peer.State != Up) {
			want.RequiredMinRx, want.DetectMult = slowInterval, startDetectMult
		}
		s.advertised, s.poll = want, pollIdle
		s.txInForce, s.rxInForce = want.DesiredMinTx, want.RequiredMinRx
		return
	}
	if s.poll != pollIdle {
		return
	}
	want = s.withHold(want)
	// A peer in Demand mode hears of any change only by a Poll (section 6.6).
	needsPoll := want != s.advertised && (s.holdSeconds > 0 || s.peerInDemand())
	if want.DesiredMinTx != s.advertised.DesiredMinTx || want.RequiredMinRx != s.advertised.RequiredMinRx || needsPoll || s.pollOwed {
		s.poll, s.pollOwed = pollSent, false
		s.txInForce, s.rxInForce = min(s.txInForce, want.DesiredMinTx), max(s.rxInForce, want.RequiredMinRx)
	}
	s.advertised = want
}

func (s *Session) advancePoll(final bool) {
	switch {
	case s.poll == pollSent && final:
		s.poll = pollSettling
		s.txInForce, s.rxInForce = s.advertised.DesiredMinTx, s.advertised.RequiredMinRx
		if s.config.Mode == Source { // no other packet will come
			s.advancePoll(false)
		}
	case s.poll == pollSettling && !final:
		s.poll = pollIdle
		s.updateTimers()
	}
}

// txInterval returns the agreed transmit interval, before jitter (section 6.8.7).
func (s *Session) txInterval() time.Duration {
	if s.config.Mode == Initiator && s.peer.State == AdminDown {
		return max(s.txInForce, s.peer.RequiredMinRx, adminDownInterval)
	}
	return max(s.txInForce, s.peer.RequiredMinRx)
}

// rxInterval is the agreed transmit interval of the peer.
func (s *Session) rxInterval() time.Duration {
	if s.config.Mode == Initiator {
		return max(s.rxInForce, s.txInterval())
	}
	if s.isSourceUp() { // a sink may say zero, and then repeats a change each second (RFC 6428 section 3.7)
		return max(s.peer.DesiredMinTx, slowInterval)
	}
	return max(s.rxInForce, s.peer.DesiredMinTx)
}

// armDetection computes the detection time, and restarts the timer from the last packet
// received (section 6.8.4).
func (s *Session) armDetection() {
	s.detectTime = time.Duration(s.peer.DetectMult) * s.rxInterval()
	s.detectAt = s.heardAt.Add(s.detectTime)
	if s.isSourceUp() && s.peer.State == Up {
		s.detectAt = Never
	}
}
