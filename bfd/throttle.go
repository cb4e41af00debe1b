package bfd

// Throttle keeps both of a session's intervals at one second or longer while it is Up, so that it
// costs a busy system no more than one that is Down (RFC 5880 section 6.8.3). A Poll makes
// each change. An Engine reports when Status.Throttled changes.
func (s *Session) Throttle(on bool) {
	s.throttled = on
	s.updateTimers()
	if s.detectAt != Never {
		s.armDetection()
	}
}

func (s *Session) isThrottled() bool { return s.throttled && s.state == Up }

// wantedTimers returns the configured timers, slowed if the session is throttled.
func (s *Session) wantedTimers() Timers {
	t := s.config.Timers
	if !s.isThrottled() {
		return t
	}
	t.DesiredMinTx = max(t.DesiredMinTx, slowInterval)
	if t.RequiredMinRx != 0 { // zero asks for no packets at all
		t.RequiredMinRx = max(t.RequiredMinRx, slowInterval)
	}
	return t
}
