package restart

import (
	"encoding/binary"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
	"github.com/lspoam/lspoam/internal/oam/monitor"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/oamtlv"
)

// These are offsets in a control packet with authentication (RFC 5880 sections 4.2 to 4.4).
const (
	authTypeAt = 24
	keyIDAt    = 26
	sequenceAt = 28
)

// TakeSurvivors has an agent that does not run yet resume those sessions of its records that the
// kernel has kept going since the last process died.
func TakeSurvivors(a *agent.Agent, survivors steady.Survivors) {
	known := make(map[string][]*session.Saved)
	var sessions, failed int
	var left time.Duration
	for name, r := range a.Sessions.Restart.Records() {
		for _, stored := range r.Running {
			if s, ok := survivors.Survivor(stored.Status.Local); ok {
				known[name], left = append(known[name], stored), max(left, s.Left)
				sessions++
				if s.Failed {
					failed++
				}
			}
		}
	}
	if sessions == 0 {
		return
	}
	a.Log.Info("taking the sessions over from the kernel", zap.Int("sessions", sessions), zap.Int("failed_meanwhile", failed))
	a.Sessions.Restart.ExpectSurvivors(known, left, func(stored *session.Saved) (monitor.Survivor, bool) {
		if s, ok := survivors.Survivor(stored.Status.Local); ok {
			return catchUp(*stored, &s)
		}
		return monitor.Survivor{}, false
	})
}

// catchUp adds to a stored session what its packets say. It fails if they are another session's,
// since the store is always a moment behind.
//
// A Hold that was under way shows in the timers that were sent. They stay until the peer has
// answered the Poll that every resumed session begins with.
func catchUp(saved session.Saved, s *steady.Survivor) (monitor.Survivor, bool) {
	status := &saved.Status
	var sent bfd.Packet
	raw, verdict := sent.Parse(s.Sent)
	if verdict != bfd.Accepted || sent.State != bfd.Up || sent.My != status.Local || sent.Your != status.Peer.Discriminator {
		return monitor.Survivor{}, false
	}
	peer, ok := peerOf(status, &sent, s.Heard)
	if !ok || !takeAuthentication(&saved, &sent, raw) {
		return monitor.Survivor{}, false
	}
	status.State, status.Diag, status.Timers = bfd.Up, sent.Diag, sent.Timers
	status.Peer.Timers = peer.Timers
	status.TxInterval = max(sent.DesiredMinTx, peer.RequiredMinRx)
	switch status.Mode {
	case bfd.Source: // it has no detection time
	case bfd.Initiator: // its packets ask for none, and the answers come at their rate
		status.Timers.RequiredMinRx, status.DetectTime = sent.DesiredMinTx, time.Duration(peer.DetectMult)*status.TxInterval
	default:
		status.DetectTime = time.Duration(peer.DetectMult) * max(sent.RequiredMinRx, peer.DesiredMinTx)
	}
	status.Throttled = isSlow(sent.Timers) && !isSlow(saved.Agreed.Timers)
	status.Sent, status.Received = s.SentCount, max(s.ReceivedCount, 1) // it has heard its peer, or it would not be Up
	if s.Failed {
		return monitor.Survivor{Saved: &saved, Down: failure(*status, peer)}, true
	}
	status.Peer = peer
	return monitor.Survivor{Saved: &saved}, true
}

// peerOf returns what the peer last said. A source hears nothing from a sink that is Up, so it
// assumes its own rate until its Poll is answered.
func peerOf(stored *bfd.Status, sent *bfd.Packet, heard []byte) (peer bfd.Peer, ok bool) {
	if len(heard) == 0 {
		peer = stored.Peer
		peer.Timers = bfd.Timers{DesiredMinTx: oamtlv.SinkInterval, RequiredMinRx: sent.DesiredMinTx, DetectMult: sent.DetectMult}
		return peer, stored.Mode == bfd.Source
	}
	var p bfd.Packet
	_, verdict := p.Parse(heard)
	return bfd.Peer{Discriminator: p.My, State: p.State, Diag: p.Diag, Timers: p.Timers}, verdict == bfd.Accepted
}

// takeAuthentication takes the key and the sequence number of a packet that the session sent. A
// change of key may have ended since it was stored.
func takeAuthentication(saved *session.Saved, sent *bfd.Packet, raw []byte) bool {
	hasKey := saved.Key != nil || saved.Integrity
	if sent.Flags&bfd.AuthPresent == 0 {
		return !hasKey
	}
	if !hasKey || len(raw) <= keyIDAt {
		return false
	}
	key := oamtlv.Auth{Type: bfd.AuthType(raw[authTypeAt]), KeyID: bfd.KeyID(raw[keyIDAt])}
	if !saved.Integrity {
		saved.Key = &key
	}
	if key.Type != bfd.SimplePassword && len(raw) >= sequenceAt+4 {
		saved.Status.Sequence = binary.BigEndian.Uint32(raw[sequenceAt:])
	}
	return true
}

// isSlow reports whether throttling would leave those timers as they are.
func isSlow(t bfd.Timers) bool {
	return t.DesiredMinTx >= time.Second && (t.RequiredMinRx == 0 || t.RequiredMinRx >= time.Second)
}

// failure returns the status that the state machine would have gone to (RFC 5880 sections 6.8.4
// and 6.8.6), after that last word of the peer.
func failure(status bfd.Status, last bfd.Peer) *bfd.Status {
	status.State, status.Diag, status.Peer, status.Slowed, status.Throttled = bfd.Down, bfd.DiagTimeExpired, last, false, false
	status.Downs++
	switch {
	case last.State == bfd.Down, last.State == bfd.AdminDown:
		status.Diag = bfd.DiagNeighborDown
	case status.Mode != bfd.Sink: // that keeps its source's state and timers
		status.Peer.State, status.Peer.RequiredMinRx = bfd.Down, time.Microsecond
	}
	return &status
}
