package bootstrap

import (
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/mpls/vccv"
	"github.com/lspoam/lspoam/oamtlv"
)

// A session is the agent's record of a session in the loop. Tens of thousands of them
// must fit in little memory, so what is seldom needed is behind a pointer.
type session struct {
	serial  uint64
	flow    path.Flow
	key     *bfd.Key         // the one that it sends with
	agreed  oamtlv.Agreement // at an ingress, Remote is zero until a reply brings one
	status  report
	since   int64 // the last change of state, in nanoseconds since 1970
	local   bfd.Discriminator
	dialect oamtlv.Dialect // the one in use
	retired bool

	// What has been done about its functions and its defects.
	verifying, pathDown, blocking bool
	linkDown, disabled, rolling   bool
	circuit                       Circuit
	loss, delay                   *meter.Run

	health  defect.Status // as last published
	recheck *timer.Timer  // nil unless that changes with time

	history *History // nil until it has left Up

	timer   timer.Timer // the ingress's next request, the egress's expiry, or the end of a stand-in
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

// start hands a new session to the loop. It takes over a predecessor's failure, unless that is nil.
func (a *Agent) start(s *session, failure *Failure) {
	s.status, s.since = report{State: bfd.Down, peerState: bfd.Down, remote: s.agreed.Remote}, a.Now().UnixNano()
	a.succeed(s, failure)
	var from *bfd.Status
	if r := a.inherited[s.path().Name]; r != nil && r.Source != 0 && s.egress == nil && s.agreed.Mode == bfd.Sink {
		from, s.status.State, s.status.remote = a.awaitingSource(s, r.Source), bfd.Init, r.Source
	}
	a.launch(s, from, defect.Memory{})
	if failure != nil && failure.Misconnected && s.verifying {
		a.Loop.UpdateAt(s.local, (*bfd.Session).Misconnect)
	}
}

// succeed gives a new session its first status, from a predecessor's failure unless that is nil.
func (a *Agent) succeed(s *session, failure *Failure) {
	now := a.uptime()
	s.health = defect.Resume(defect.Memory{Since: now}, now)
	if failure != nil {
		s.health, s.since = defect.Resume(a.memoryOf(&failure.Health).ForSuccessor(now), now), failure.Since.UnixNano()
		s.status.misconnected = failure.Misconnected && s.agreed.Functions&oamtlv.CV != 0 && s.agreed.Mode != bfd.Source
	}
}

// announce tells of a session that has been added. told is what hooks and watchers have
// already heard of it, from an earlier process.
func (a *Agent) announce(s *session, told defect.Memory) {
	a.evaluate(s)
	a.publish(event.Added, s)
	a.act(s, &defect.Status{Memory: told, Defects: defect.All})
}

// updateBFD alters a session in the loop. A stand-in has none there.
func (a *Agent) updateBFD(s *session, change func(*bfd.Session)) {
	if s.path().NoOut == nil {
		a.Loop.Update(s.local, change)
	}
}

// launch has the session go on from an earlier process's status, unless that is nil.
func (a *Agent) launch(s *session, from *bfd.Status, told defect.Memory) {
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
		ReportSilence: gach || s.kind() == defect.Provisioned,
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
	a.announce(s, told)
	a.runFunctions(s)
	a.syncPathDown(s)
	a.paceMeasurements(s)
}

func (a *Agent) setRemote(s *session, d bfd.Discriminator) {
	if d != 0 {
		a.Loop.Update(s.local, func(session *bfd.Session) { session.SetRemote(d) })
	}
}

// retire ends a session and its alarm. A path that has failed stays so for its clients,
// until another session is Up.
func (a *Agent) retire(s *session, reason string) {
	wasAlarm := s.health.Alarm
	if s.health.Defects, s.health.Alarm = 0, false; wasAlarm {
		a.publishWhy(event.AlarmCleared, s, reason)
	}
	a.supersede(s, reason)
	a.keep(s.path())
}

// supersede ends a session whose failure, if it has one, is left to a successor.
func (a *Agent) supersede(s *session, reason string) {
	a.end(s)
	previous := s.status.State
	s.status.State, s.status.Diag = bfd.AdminDown, bfd.DiagAdminDown
	info := a.describe(s, s.reported(), &s.health)
	info.Reason = reason
	a.emit(Event{Kind: event.Removed, Previous: previous, Session: info})
}

// end releases all that a session holds. The loop goes on telling the peer for a while.
func (a *Agent) end(s *session) {
	s.retired, s.health.Block = true, false
	a.timers.Stop(&s.timer)
	a.stopRecheck(s)
	switch {
	case s.path().NoOut != nil:
		delete(a.standIns, s.path())
		delete(a.standInBranches, s.path())
	case s.agreed.Mode == bfd.Initiator:
		a.Loop.Remove(s.local) // a reflector has nothing to forget
	default:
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
		a.keep(s.path())
		return
	}

	previous := s.status
	s.status = newReport(&status)
	if leftUp := status.Downs != previous.Downs; status.State != previous.State || leftUp {
		a.counts.Downs += uint64(status.Downs - previous.Downs)
		a.moved(s, previous.State, &status, leftUp)
	} else {
		a.updateDefects(s)
	}
	a.followKey(s, &status)
	if a.superseded(s) {
		a.retire(s, supersededReason)
	} else if s.egress != nil && s.agreed.Mode == bfd.Sink && s.isUp() {
		a.retireSuperseded(s.path())
	}
}

// moved follows a change of a session's state.
func (a *Agent) moved(s *session, previous bfd.State, status *loop.Status, leftUp bool) {
	upSince := s.since
	s.since = a.Now().UnixNano()
	if s.ingress != nil && (s.isUp() || leftUp && s.ingress.verdict == defect.Refused) {
		s.ingress.verdict = defect.NoReply // it is older than this news
	}
	before := a.evaluate(s)
	if s.ingress != nil {
		a.ingressMoved(s, leftUp)
	} else if s.egress != nil {
		a.egressMoved(s, leftUp)
	}
	info := a.describe(s, *status, &s.health)
	a.remember(s, &info, status, leftUp, upSince)
	a.emit(Event{Kind: event.StateChanged, Previous: previous, Session: info})
	a.act(s, &before)
	if s.isUp() {
		a.runFunctions(s) // a measurement that the far end refused gets another try
	}
}

// tearsDown knows both ways of RFC 7726 section 2.3. The second counts only on a
// session that was Up, since a peer that was just enabled says the same.
func tearsDown(peer bfd.Peer, wasUp bool) bool {
	return peer.State == bfd.AdminDown || wasUp && peer.State == bfd.Down && peer.Diag == bfd.DiagAdminDown
}
