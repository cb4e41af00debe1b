package session

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/mpls"
)

// A Report is as much of the loop's status of a session as defects and events need.
type Report struct {
	State, PeerState bfd.State
	Diag, PeerDiag   bfd.Diag
	Misconnected     bool
	// peerMult is the peer's Detect Mult. It is zero until the peer is heard.
	peerMult       uint8
	discard, cause drop.Reason
	Remote         bfd.Discriminator
	Downs          uint32
	detectTime     time.Duration
	rare           *rareTrouble
}

// Trouble is what the loop has seen go wrong with a session's packets.
type Trouble struct {
	// SendErr is the outcome of the last send.
	SendErr error
	// Discard is why the peer's packets are being dropped, if they are.
	Discard drop.Discard
	// Cause is what was wrong with the packets that make the session mis-connected.
	Cause drop.Reason
	// ReceivedMEP is from the last CV packet.
	ReceivedMEP mpls.MEPID
}

type rareTrouble struct {
	sendErr      error
	receivedMEP  mpls.MEPID
	discardValue uint32
	throttled    bool
	slowdown     *Slowdown
}

// NewReport keeps what matters of a status.
func NewReport(s *bfd.Status, t Trouble) Report {
	r := Report{
		State: s.State, PeerState: s.Peer.State, Diag: s.Diag, PeerDiag: s.Peer.Diag, Misconnected: s.Misconnected,
		discard: t.Discard.Reason, cause: t.Cause, Remote: s.Peer.Discriminator, Downs: s.Downs, detectTime: s.DetectTime,
	}
	if t.SendErr != nil || t.ReceivedMEP != nil || t.Discard.Value != 0 || s.Slowed || s.Throttled {
		r.rare = &rareTrouble{sendErr: t.SendErr, receivedMEP: t.ReceivedMEP, discardValue: t.Discard.Value, throttled: s.Throttled}
	}
	if s.Slowed {
		r.rare.slowdown = &Slowdown{Peer: s.Peer.Timers}
	}
	if s.Received > 0 {
		r.peerMult = max(s.Peer.DetectMult, 1)
	}
	return r
}

// HasMovedFrom reports whether the state has changed. One report may cover a Down and the next Up.
func (r *Report) HasMovedFrom(before *Report) bool {
	return r.State != before.State || r.Downs != before.Downs
}

// Reported returns the session's last report. It has no timers, and counts one packet at most.
func (s *Session) Reported() (bfd.Status, Trouble) {
	r := &s.BFD
	status := bfd.Status{
		Local: s.Local, State: r.State, Diag: r.Diag, Mode: s.Terms.Mode, Misconnected: r.Misconnected, DetectTime: r.detectTime, Slowed: s.Slowdown() != nil,
		Peer: bfd.Peer{Discriminator: r.Remote, State: r.PeerState, Diag: r.PeerDiag}, Counters: bfd.Counters{Downs: r.Downs},
	}
	if r.peerMult != 0 {
		status.Received = 1
	}
	t := Trouble{Discard: drop.Discard{Reason: r.discard}, Cause: r.cause}
	if r.rare != nil {
		t.SendErr, t.ReceivedMEP, t.Discard.Value = r.rare.sendErr, r.rare.receivedMEP, r.rare.discardValue
		status.Throttled = r.rare.throttled
	}
	return status, t
}
