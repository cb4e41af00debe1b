package session

import (
	"cmp"
	"math"
	"time"

	"github.com/lspoam/lspoam/bfd"
)

// highestUsualMult stands in for the Detect Mult of a peer that has never run at the agreed
// intervals. A restart that lengthens the interval announces far more.
const highestUsualMult = 127

// A Slowdown is how a peer departs from the intervals that were agreed in LSP Ping.
type Slowdown struct {
	// Peer is what it advertises.
	Peer  bfd.Timers
	since bfd.Instant
	// announced is the silence that it asked for by raising its Detect Mult too, as for a planned restart.
	announced time.Duration
}

// HasAgreedTimers reports whether both ends agreed to the intervals in LSP Ping.
func (s *Session) HasAgreedTimers() bool { return !s.Terms.NegotiateInBFD && s.HasBFD() }

// Slowdown returns nil unless the latest report shows one.
func (s *Session) Slowdown() *Slowdown {
	if s.BFD.rare == nil {
		return nil
	}
	return s.BFD.rare.slowdown
}

// followPeriod dates the slowdown in the latest report. before is that of the report before, or nil.
func (s *Session) followPeriod(env Env, before *Slowdown) {
	now := s.Slowdown()
	if now == nil {
		if s.IsUp() && s.BFD.PeerState == bfd.Up {
			s.usualMult = s.BFD.peerMult
		}
		return
	}
	now.since = env.Uptime
	if before != nil {
		now.since, now.announced = before.since, before.announced
	}
	if mult := now.Peer.DetectMult; mult > cmp.Or(s.usualMult, highestUsualMult) || mult == math.MaxUint8 { // that cannot be raised
		now.announced = time.Duration(now.Peer.DetectMult) * now.Peer.DesiredMinTx
	}
}
