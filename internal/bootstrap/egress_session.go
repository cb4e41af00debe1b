package bootstrap

import (
	"fmt"
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/accept"
	"github.com/lspoam/lspoam/internal/drop"
	"github.com/lspoam/lspoam/internal/loop"
	"github.com/lspoam/lspoam/internal/route"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// admit starts s for an offer, if the limits leave room for it.
func (a *Agent) admit(o *offer, s *session, reply lspping.TLV) verdict {
	if reason := a.gate.Exchange(o.source, accept.Load{}, accept.LoadOf(s.agreed.Timers)); reason != drop.None {
		return a.refuseByPolicy(o.request, reason, limitNames[reason])
	}
	var source netip.Addr
	if s.agreed.Encap == oamtlv.UDP {
		source, _ = a.replySource(o.request)
	}
	s.flow = route.NewFlow(o.path, source, s.agreed.Class, a.Random)
	s.dialect, s.egress = o.dialect, &egress{o.key(), o.proposed}
	a.byRemote[o.key()] = s
	a.start(s, a.returnRoute(s))
	a.expireLater(s)
	return answered(lspping.Egress, drop.None, reply)
}

var limitNames = map[drop.Reason]string{
	drop.SessionLimit:    "it would exceed accept.max_sessions or accept.max_sessions_per_source",
	drop.PacketRateLimit: "it would exceed accept.max_packet_rate or accept.max_packet_rate_per_source",
}

// amend brings a session in line with a later request. A repeat changes nothing.
func (a *Agent) amend(o *offer, s *session, agreed oamtlv.Agreement, key *bfd.Key, reply lspping.TLV) verdict {
	if reason := a.gate.Exchange(o.source, accept.LoadOf(s.agreed.Timers), accept.LoadOf(agreed.Timers)); reason != drop.None {
		return a.refuseByPolicy(o.request, reason, limitNames[reason])
	}
	class := s.flow.Class
	isNews := o.dialect != s.dialect || agreed.Timers != s.agreed.Timers || key != s.key
	if key != s.key {
		a.Loop.Update(s.local, func(session *bfd.Session) { session.SetKey(key) })
	}
	if s.flow.SetClass(agreed.Class); s.flow.Class != class {
		a.Loop.Reroute(s.local, a.returnRoute(s))
		isNews = true
	}
	a.setTimers(s, agreed.Timers)
	a.setRemote(s, o.remote)
	s.dialect, s.agreed, s.key, s.egress.proposed = o.dialect, agreed, key, o.proposed
	if isNews {
		a.publish(Agreed, s)
	}
	return answered(lspping.Egress, drop.None, reply)
}

// returnRoute is labelled if the path has an outgoing side (RFC 5884 section 7).
func (a *Agent) returnRoute(s *session) loop.Route {
	if s.path().Out != nil {
		return a.Router.BFD(&s.flow)
	}
	return a.Router.RoutedBFD(s.flow.Source, netip.AddrPortFrom(s.egress.source, a.gate.ReturnPort))
}

func (a *Agent) expireLater(s *session) {
	a.after(&s.timer, a.gate.Expire, func() { a.retire(s, fmt.Sprintf("it was not up for %v", a.gate.Expire)) })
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
