package bootstrap

import (
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/accept"
	"github.com/lspoam/lspoam/internal/event"
	"github.com/lspoam/lspoam/internal/frame"
	"github.com/lspoam/lspoam/internal/loop"
	"github.com/lspoam/lspoam/internal/meter"
	"github.com/lspoam/lspoam/internal/path"
	"github.com/lspoam/lspoam/internal/route"
	"github.com/lspoam/lspoam/internal/timer"
	"github.com/lspoam/lspoam/mpls/vccv"
	"github.com/lspoam/lspoam/oamtlv"
)

// A session is the agent's record of a session in the loop. Tens of thousands of them
// must fit in little memory, so what is seldom needed is behind a pointer.
type session struct {
	serial  uint64
	flow    route.Flow
	key     *bfd.Key         // the one that it sends with
	agreed  oamtlv.Agreement // at an ingress, Remote is zero until a reply brings one
	status  report
	since   int64 // the last change of state, in nanoseconds since 1970
	local   bfd.Discriminator
	lasting Defects        // those that outlast their cause
	defects Defects        // as last published
	dialect oamtlv.Dialect // the one in use
	retired bool

	// What has been done about its functions and its defects.
	verifying, pathDown, blocking, alarm bool
	linkDown, disabled, rolling          bool
	signal                               signal
	circuit                              Circuit
	holdOff                              *timer.Timer // nil unless an alarm is about to be raised
	loss, delay                          *meter.Run

	history *History // nil until it has left Up

	timer   timer.Timer // the ingress's next request, the egress's expiry, or the wait for a first packet
	ingress *ingress    // neither is set if it is provisioned
	egress  *egress
}

func (s *session) path() *path.Path { return s.flow.Path }
func (s *session) isUp() bool       { return s.status.State == bfd.Up }

// hasBFD is false for a request that asked for other functions only. Its session
// in the loop then stays silent.
func (s *session) hasBFD() bool { return s.agreed.Functions&(oamtlv.CC|oamtlv.CV) != 0 }

// routeOf is labelled if the path has an outgoing side (RFC 5884 section 7), or the
// ingress has named a reverse path.
func (a *Agent) routeOf(s *session) loop.Route {
	switch {
	case s.agreed.Mode == bfd.Initiator:
		return a.Router.SBFD(&s.flow)
	case s.cvType() != 0:
		return a.Router.VCCV(&s.flow)
	case s.path().Out != nil, s.flow.Via != nil:
		return a.Router.BFD(&s.flow)
	case s.hasBFD():
		return a.Router.RoutedBFD(s.flow.Source, netip.AddrPortFrom(s.egress.source, a.gate.ReturnPort))
	default:
		return loop.Route{}
	}
}

func (a *Agent) transportOf(s *session) loop.Transport {
	if peer := s.path().Peer; peer != nil {
		t := loop.TransportTo(peer, a.Router.Adjacency(peer))
		t.Serial = s.serial
		return t
	}
	provisioned, hasIP, initiator := s.ingress == nil && s.egress == nil, s.agreed.Encap == oamtlv.UDP, s.agreed.Mode == bfd.Initiator
	t := loop.Transport{Route: a.routeOf(s), In: a.inOf(s.path()), GTSM: hasIP && s.cvType()&vccv.AnyBFD != 0, Provisioned: provisioned, Serial: s.serial}
	switch {
	case initiator && hasIP:
		t.Kind = frame.SBFDInUDP
	case initiator:
		t.Kind = frame.SBFDOnACH
	case hasIP, !s.hasBFD():
		t.Kind = frame.BFDInUDP
	case s.cvType() != 0:
		t.Kind = frame.BFDOnACH
	default:
		t.Kind = frame.BFDOnGACh
	}
	// Otherwise the packets may be routed.
	t.Bound = t.Kind == frame.BFDOnGACh || provisioned && (!initiator || s.path().IsPseudowire())
	return t
}

// start hands a new session to the loop.
func (a *Agent) start(s *session) {
	s.status, s.since = report{State: bfd.Down, peerState: bfd.Down, remote: s.agreed.Remote}, a.Now().UnixNano()
	a.launch(s, nil)
}

// launch has the session go on from an earlier process's status, unless that is nil.
func (a *Agent) launch(s *session, from *bfd.Status) {
	a.serial++
	s.serial, s.disabled = a.serial, a.marks[s.path().Name].Disabled
	t := a.transportOf(s)
	gach := t.Kind == frame.BFDOnGACh
	silent, hold, heldBefore := s.disabled || !s.hasBFD(), a.restart.hold, a.restart.heldBefore // RFC 6428 section 3.6
	// An egress keeps the discriminator that it was given, because without it the
	// ingress could match nothing. On the G-ACh both do (RFC 6428 section 3.7).
	a.Loop.Add(bfd.Config{
		Local: s.local, Remote: s.agreed.Remote, Timers: s.agreed.Timers, Key: s.key, Mode: s.agreed.Mode,
		Passive: s.ingress != nil || s.agreed.Mode == bfd.Sink || !s.hasBFD(), KeepRemote: s.egress != nil || gach, SlowStart: gach,
	}, t, func(session *bfd.Session, now bfd.Instant) {
		if session.Hold(hold); from != nil {
			session.Resume(now, from, heldBefore)
		}
		if silent {
			session.Disable(bfd.DiagAdminDown)
		}
	})
	if silent {
		s.status.State = bfd.AdminDown
	}

	a.sessions[s.local] = s
	a.byPath.Add(s.path(), s)
	s.linkDown = a.Router.Obstacle(s.path()) != ""
	a.publish(event.Added, s)
	a.runFunctions(s)
	a.syncPathDown(s)
	a.review(s)
}

func (a *Agent) setRemote(s *session, d bfd.Discriminator) {
	if d != 0 {
		a.Loop.Update(s.local, func(session *bfd.Session) { session.SetRemote(d) })
	}
}

// retire ends a session for its users at once. The loop goes on telling the peer.
// A path that has failed stays so for its clients, until another session is Up.
func (a *Agent) retire(s *session, reason string) {
	s.retired, s.defects = true, 0
	a.timers.Stop(&s.timer)
	a.syncAlarm(s)
	if s.agreed.Mode == bfd.Initiator {
		a.Loop.Remove(s.local) // a reflector has nothing to forget
	} else {
		a.Loop.Retire(s.local)
	}
	a.byPath.Remove(s.path(), s)
	a.syncBlock(s)
	a.syncRun(s, &s.loss, 0, nil)
	a.syncRun(s, &s.delay, 0, nil)
	if s.ingress != nil {
		delete(a.waiting, s.ingress.handle)
	} else if s.egress != nil {
		a.gate.Exchange(s.egress.source, accept.LoadOf(&s.agreed), accept.Load{})
	}

	previous := s.status.State
	s.status.State, s.status.Diag = bfd.AdminDown, bfd.DiagAdminDown
	info := a.describe(s, s.reported())
	info.Reason = reason
	a.emit(Event{Kind: event.Removed, Previous: previous, Session: info})
}

// silence ends a retired session's farewell, since another is to take its place.
func (a *Agent) silence(s *session) {
	a.Loop.Remove(s.local)
	a.forget(s)
}

func (a *Agent) forget(s *session) {
	delete(a.sessions, s.local)
	if s.egress != nil {
		delete(a.byRemote, s.egress.egressKey)
	}
}

// changed takes a report from the loop.
func (a *Agent) changed(status loop.Status) {
	s := a.sessions[status.Local]
	switch {
	case s == nil || s.serial != status.Serial:
		return
	case status.Gone:
		a.forget(s)
		return
	case s.retired:
		return
	case s.egress != nil && tearsDown(status.Peer, s.isUp()):
		a.retire(s, "the ingress removed it")
		a.faults.SetFailed(s.path(), false) // it has just been heard on the path
		return
	}

	previous := s.status
	s.status, s.lasting = newReport(&status), s.lasting.after(&status.Status)
	a.followKey(s, &status)
	a.counts.Downs += uint64(status.Downs - previous.Downs)
	if leftUp := status.Downs != previous.Downs; status.State != previous.State || leftUp {
		upSince := s.since
		s.since, s.lasting = a.Now().UnixNano(), s.lasting.with(LossOfContinuity, leftUp && s.linkDown && !s.isUp() && !s.disabled)
		if s.ingress != nil {
			a.ingressMoved(s, leftUp)
		} else if s.egress != nil {
			a.egressMoved(s, leftUp)
		}
		s.defects = a.defectsOf(s, &status.Status)
		info := a.describe(s, status)
		a.remember(s, &info, &status, leftUp, upSince)
		a.emit(Event{Kind: event.StateChanged, Previous: previous.State, Session: info})
		if s.isUp() {
			a.runFunctions(s) // a measurement that the far end refused gets another try
		}
	}
	if a.superseded(s) {
		a.retire(s, supersededReason)
		return
	}
	a.review(s)
}

// tearsDown knows both ways of RFC 7726 section 2.3. The second counts only on a
// session that was Up, since a peer that was just enabled says the same.
func tearsDown(peer bfd.Peer, wasUp bool) bool {
	return peer.State == bfd.AdminDown || wasUp && peer.State == bfd.Down && peer.Diag == bfd.DiagAdminDown
}
