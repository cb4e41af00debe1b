package bfd

// This file watches intervals that were agreed outside BFD (RFC 6371 section 5.1.1.3).

// WatchPeriod says whether the peer has agreed to the session's timers by other means. If so,
// Status.Slowed is set while the peer makes an interval longer, and an Engine reports each
// change of that. The session still runs as RFC 5880 says.
func (s *Session) WatchPeriod(on bool) { s.watchesPeriod = on }

func (s *Session) isSlowed() bool {
	if !s.watchesPeriod || s.state != Up || s.peer.State != Up {
		return false
	}
	sendsSlower := s.peer.DesiredMinTx > s.config.Timers.RequiredMinRx && s.config.Mode != Source
	asksForLess := s.peer.RequiredMinRx > s.config.Timers.DesiredMinTx || s.peer.RequiredMinRx == 0 && s.config.Mode != Sink
	return sendsSlower || asksForLess
}
