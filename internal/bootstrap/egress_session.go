package bootstrap

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// admit starts s for an offer, if the limits leave room for it.
func (a *Agent) admit(o *offer, s *session, reply lspping.TLV) verdict {
	if reason := a.gate.Exchange(o.source, accept.Load{}, accept.LoadOf(&s.agreed)); reason != drop.None {
		return a.refuseByPolicy(o.request, reason, limitNames[reason])
	}
	var source netip.Addr
	if s.agreed.Encap == oamtlv.UDP {
		source, _ = a.replySource(o.request)
	}
	s.flow = path.NewFlow(o.path, source, s.agreed.Class, a.Random)
	s.flow.Via = o.via
	s.dialect, s.egress = o.dialect, &egress{o.key(), o.proposed, o.Handle, o.Sequence}
	a.byRemote[o.key()] = s
	a.start(s, nil)
	a.expireLater(s)
	if s.verifying {
		a.retireSuperseded(o.path)
	}
	return answered(lspping.Egress, drop.None, reply)
}

var limitNames = map[drop.Reason]string{
	drop.SessionLimit:    "it would exceed accept.max_sessions or accept.max_sessions_per_source",
	drop.PacketRateLimit: "it would exceed accept.max_packet_rate, accept.max_packet_rate_per_source or accept.max_measure_rate",
}

// amend brings a session in line with a later request. A repeat changes nothing.
func (a *Agent) amend(o *offer, s *session, agreed oamtlv.Agreement, key *bfd.Key, reply lspping.TLV) verdict {
	if reason := a.gate.Exchange(o.source, accept.LoadOf(&s.agreed), accept.LoadOf(&agreed)); reason != drop.None {
		return a.refuseByPolicy(o.request, reason, limitNames[reason])
	}
	// A request proves nothing, so a key that there is stays until the ingress is heard to use the next.
	isNews := o.dialect != s.dialect
	s.egress.handle, s.egress.sequence = o.Handle, o.Sequence
	if key != nil {
		a.updateBFD(s, func(session *bfd.Session) { session.RollKey(key, false) })
	}
	if s.dialect, s.egress.proposed = o.dialect, o.proposed; s.key == nil {
		s.key = key
	}
	a.setRemote(s, o.remote)
	a.sendVia(s, o.via)
	if a.apply(s, agreed) || isNews {
		a.publish(event.Agreed, s)
		a.keep(s.path())
	}
	if !s.hasBFD() {
		a.expireLater(s)
	}
	return answered(lspping.Egress, drop.None, reply)
}

const supersededReason = "the ingress has started another in its place"

// superseded reports whether s is left over from an earlier run of its ingress. Its
// packets would be a mis-connectivity defect to a successor that has CV, and an old sink
// would report a failure of a path that its successor shows to work.
func (a *Agent) superseded(s *session) bool {
	if s.egress == nil || s.isUp() || s.agreed.Encap != oamtlv.GACh || !s.hasBFD() {
		return false
	}
	return slices.ContainsFunc(a.byPath.Get(s.path()), func(other *session) bool {
		return other.serial > s.serial && other.egress != nil && other.egress.source == s.egress.source &&
			(other.verifying || s.agreed.Mode == bfd.Sink && other.isUp())
	})
}

func (a *Agent) retireSuperseded(p *path.Path) {
	for _, s := range a.byPath.Get(p) {
		if a.superseded(s) {
			a.retire(s, supersededReason)
		}
	}
}

// expireLater spares a session that is Down for a known cause, which would otherwise
// be forgotten with it, and its traffic unblocked.
func (a *Agent) expireLater(s *session) {
	wait := a.gate.Expire
	if t := s.agreed.Timers; s.key != nil {
		// The ingress refuses its sequence numbers for two of its predecessor's detection
		// times (RFC 5880 section 6.8.1). A shorter life would lock out each successor too.
		wait = max(wait, time.Duration(2*int(max(t.DetectMult, 3))+4)*max(t.DesiredMinTx, time.Second))
	}
	since := s.since
	a.after(&s.timer, wait, func() {
		if s.health.Defects.Has(defect.Misconnectivity|defect.RemoteMisconnectivity|defect.Suppressing) || s.disabled || a.isOnlyWitness(s) {
			a.expireLater(s)
			return
		}
		// After a handshake that was half done, the ingress may be Up. It would take AdminDown
		// for a stop on purpose, and raise no alarm. Silence tells it the truth.
		if s.status.State == bfd.Init || s.since != since {
			a.Loop.Remove(s.local)
		}
		a.retire(s, fmt.Sprintf("it was not up for %v", wait))
	})
}

// isOnlyWitness reports whether s is a witness, and its ingress has started no later one.
func (a *Agent) isOnlyWitness(s *session) bool {
	return a.isWitness(s) && !slices.ContainsFunc(a.byPath.Get(s.path()), func(other *session) bool {
		return other.serial > s.serial && a.isWitness(other) && other.egress.source == s.egress.source
	})
}

// egressMoved follows a change of the session's state.
func (a *Agent) egressMoved(s *session, leftUp bool) {
	switch {
	case s.isUp():
		a.timers.Stop(&s.timer)
	case leftUp:
		a.expireLater(s)
	}
}
