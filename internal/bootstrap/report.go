package bootstrap

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/mpls"
)

// A report is as much of the loop's last word on a session as defects and events need.
type report struct {
	State, peerState    bfd.State
	Diag, peerDiag      bfd.Diag
	heard, misconnected bool
	discard, cause      drop.Reason
	remote              bfd.Discriminator
	Downs               uint32
	detectTime          time.Duration
	rest                *reportRest
}

type reportRest struct {
	sendErr      error
	mep          mpls.MEPID
	discardValue uint32
}

func newReport(s *loop.Status) report {
	r := report{
		State: s.State, peerState: s.Peer.State, Diag: s.Diag, peerDiag: s.Peer.Diag, heard: s.Received > 0, misconnected: s.Misconnected,
		discard: s.Discard.Reason, cause: s.Cause, remote: s.Peer.Discriminator, Downs: s.Downs, detectTime: s.DetectTime,
	}
	if s.SendErr != nil || s.ReceivedMEP != nil || s.Discard.Value != 0 {
		r.rest = &reportRest{s.SendErr, s.ReceivedMEP, s.Discard.Value}
	}
	return r
}

// reported returns the session's last report. It has no timers, and counts one packet at most.
func (s *session) reported() loop.Status {
	r := &s.status
	status := loop.Status{Discard: drop.Discard{Reason: r.discard}, Cause: r.cause, Status: bfd.Status{
		Local: s.local, State: r.State, Diag: r.Diag, Mode: s.agreed.Mode, Misconnected: r.misconnected, DetectTime: r.detectTime,
		Peer: bfd.Peer{Discriminator: r.remote, State: r.peerState, Diag: r.peerDiag}, Counters: bfd.Counters{Downs: r.Downs},
	}}
	if r.heard {
		status.Received = 1
	}
	if r.rest != nil {
		status.SendErr, status.ReceivedMEP, status.Discard.Value = r.rest.sendErr, r.rest.mep, r.rest.discardValue
	}
	return status
}
