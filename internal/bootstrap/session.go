package bootstrap

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/accept"
	"github.com/lspoam/lspoam/internal/loop"
	"github.com/lspoam/lspoam/internal/multimap"
	"github.com/lspoam/lspoam/internal/path"
	"github.com/lspoam/lspoam/internal/route"
	"github.com/lspoam/lspoam/internal/timer"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// A session is the agent's record of a session in the loop.
type session struct {
	local   bfd.Discriminator
	flow    route.Flow
	dialect oamtlv.Dialect // the one in use
	key     *bfd.Key
	agreed  oamtlv.Agreement // at an ingress, Remote is zero until a reply brings one

	status  loop.Status // as last reported
	defects Defects
	created time.Time
	since   time.Time // of the last change of state
	retired bool

	timer   timer.Timer // the ingress's next request, or the egress's expiry
	ingress *ingress    // exactly one of these is set
	egress  *egress
}

func (s *session) path() *path.Path { return s.flow.Path }
func (s *session) isUp() bool       { return s.status.State == bfd.Up }

// start hands a new session to the loop.
func (a *Agent) start(s *session, r loop.Route) {
	gach := s.agreed.Encap == oamtlv.GACh
	t := loop.Transport{Route: r, GACh: gach, In: mpls.ImplicitNull}
	if in := s.path().In; in != nil && in.Label >= mpls.MinLabel {
		t.In = in.Label
	}
	// An egress keeps the discriminator that it was given, because without it the
	// ingress could match nothing. On the G-ACh both do (RFC 6428 section 3.7).
	a.Loop.Add(bfd.Config{
		Local: s.local, Remote: s.agreed.Remote, Timers: s.agreed.Timers, Key: s.key,
		Passive: s.ingress != nil, KeepRemote: s.egress != nil || gach, SlowStart: gach,
	}, t)

	s.status.Status = bfd.Status{Local: s.local, State: bfd.Down, Peer: bfd.Peer{Discriminator: s.agreed.Remote, State: bfd.Down}}
	s.created, s.since = a.Now(), a.Now()
	a.sessions[s.local] = s
	a.byPath[s.path()] = append(a.byPath[s.path()], s)
	a.publish(Added, s)
}

func (a *Agent) setTimers(s *session, t bfd.Timers) {
	if t != s.agreed.Timers {
		s.agreed.Timers = t
		// Both the config and the negotiation yield only intervals that are valid.
		a.Loop.Update(s.local, func(session *bfd.Session) { _ = session.SetTimers(t) })
	}
}

func (a *Agent) setRemote(s *session, d bfd.Discriminator) {
	if d != 0 {
		a.Loop.Update(s.local, func(session *bfd.Session) { session.SetRemote(d) })
	}
}

// retire ends a session for its users at once. The loop goes on telling the peer.
func (a *Agent) retire(s *session, reason string) {
	s.retired = true
	a.timers.Stop(&s.timer)
	a.Loop.Retire(s.local)
	multimap.Remove(a.byPath, s.path(), s)
	if s.ingress != nil {
		delete(a.waiting, s.ingress.handle)
	} else {
		a.gate.Exchange(s.egress.source, accept.LoadOf(s.agreed.Timers), accept.Load{})
	}

	previous := s.status.State
	s.status.State, s.status.Diag, s.defects = bfd.AdminDown, bfd.DiagAdminDown, 0
	info := a.describe(s, s.status)
	info.Reason = reason
	a.emit(Event{Kind: Removed, Previous: previous, Session: info})
}

// changed takes a report from the loop.
func (a *Agent) changed(status loop.Status) {
	s := a.sessions[status.Local]
	switch {
	case status.Gone:
		delete(a.sessions, s.local)
		if s.egress != nil && a.byRemote[s.egress.egressKey] == s {
			delete(a.byRemote, s.egress.egressKey)
		}
		return
	case s.retired:
		return
	case s.egress != nil && tearsDown(status.Peer, s.isUp()):
		a.retire(s, "the ingress removed it")
		return
	}

	previous, defects := s.status, s.defects
	s.status, s.defects = status, s.defects.after(status.Status)
	leftUp := status.Downs != previous.Downs
	switch {
	case status.State != previous.State || leftUp:
		s.since = a.Now()
		if s.ingress != nil {
			a.ingressMoved(s, leftUp)
		} else {
			a.egressMoved(s, leftUp)
		}
		a.emit(Event{Kind: StateChanged, Previous: previous.State, Session: a.describe(s, status)})
	case s.defects != defects:
		a.publish(DefectsChanged, s)
	}
}

// tearsDown knows both ways of RFC 7726 section 2.3. The second counts only on a
// session that was Up, since a peer that was just enabled says the same.
func tearsDown(peer bfd.Peer, wasUp bool) bool {
	return peer.State == bfd.AdminDown || wasUp && peer.State == bfd.Down && peer.Diag == bfd.DiagAdminDown
}
