package monitor

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/vccv"
	"github.com/lspoam/lspoam/oamtlv"
)

// replyTime lets an ingress read the reply that names a new egress's MEP-ID, before a CV packet
// has that. It is for a MEP-ID that is made of a label, and so may differ from the last session's.
const replyTime = 500 * time.Millisecond

// An engine tells the loop how to run each session.
type engine struct {
	loop   *loop.Loop
	router *route.Router
	config func() *config.Config
}

// add has a session go on from an earlier status, unless that is nil. hold is what the peers are
// being asked for now, and heldBefore what the process that saved the status asked for.
func (g engine) add(e *entry, from *bfd.Status, hold, heldBefore time.Duration) {
	_, asks := e.Role.(*session.Ingress)
	_, provisioned := e.Role.(*session.Provisioned)
	transport := g.transport(e)
	gach := followsRFC6428(e.Session)
	agreedTimers := e.HasAgreedTimers()
	silent := e.Admin == session.Disabled || !e.HasBFD() // RFC 6428 section 3.6
	g.loop.Add(bfd.Config{
		Local: e.Local, Remote: e.Terms.Remote, Timers: e.Terms.Timers, Key: e.Key, Mode: e.Terms.Mode,
		Passive: asks || e.Terms.Mode == bfd.Sink || !e.HasBFD() || e.Path().Peer != nil && e.Path().Peer.Passive, SlowStart: gach,
		KeepRemote:    keepsRemote(e.Session),
		ReportSilence: gach || provisioned && e.Path().Peer == nil,
	}, transport, func(s *bfd.Session, now bfd.Instant) {
		s.Hold(hold)
		s.WatchPeriod(agreedTimers)
		if from != nil {
			s.Resume(now, from, heldBefore)
		}
		if silent {
			s.Disable(bfd.DiagAdminDown)
		} else if from != nil && from.State == bfd.AdminDown {
			s.Enable()
		}
	})
	if transport.FixedRemote {
		g.loop.SetFarAddress(e.Local, e.FarAddress(g.config()))
	}
	if silent {
		e.BFD.State = bfd.AdminDown
	}
	if v := g.verification(e); v != nil {
		if named, _ := g.config().Node.MEPs(e.Path(), false); named == nil && !e.IsOwn() {
			v.Delay = replyTime
		}
		g.loop.Verify(e.Local, v)
	}
	if e.BFD.Misconnected && from == nil {
		g.loop.UpdateAt(e.Local, (*bfd.Session).Misconnect)
	}
}

func followsRFC6428(s *session.Session) bool {
	return s.Terms.Encap == oamtlv.GACh && s.HasBFD() && s.CVType() == 0
}

func hasFixedRemote(s *session.Session) bool {
	_, provisioned := s.Role.(*session.Provisioned)
	return provisioned && s.Path().Peer == nil && s.Terms.Mode != bfd.Initiator && s.Terms.Remote != 0
}

// keepsRemote reports whether the peer's discriminator outlasts a timeout. An egress keeps the one that
// it was given, because without it the ingress could match nothing. On the G-ACh both do (RFC 6428 section 3.7).
func keepsRemote(s *session.Session) bool {
	return !s.IsOwn() || followsRFC6428(s) || hasFixedRemote(s)
}

// follow brings the loop in line with a session. It reports whether the session's terms, its
// traffic class or its path's sides have changed.
func (g engine) follow(e *entry, before *settings, a *session.Actions) bool {
	if !e.inLoop() {
		return false
	}
	g.followPeer(e, a)
	moved := before.Flow.Path != e.Path() && !path.SameSides(before.Flow.Path, e.Path())
	if moved || before.Flow.Class != e.Flow.Class || before.Flow.Via != e.Flow.Via || before.Channel != e.Channel {
		g.reroute(e)
	}
	if before.Channel != e.Channel {
		g.update(e, (*bfd.Session).SendNow)
	}
	if agreed := e.HasAgreedTimers(); before.Terms.NegotiateInBFD != e.Terms.NegotiateInBFD {
		g.update(e, func(s *bfd.Session) { s.WatchPeriod(agreed) })
	}
	if moved {
		g.loop.Rebind(e.Local, g.router.In(e.Path()))
	}
	if p := e.Path().Peer; p != nil && *p != *before.Flow.Path.Peer {
		g.loop.Readjoin(e.Local, g.transport(e))
		g.update(e, func(s *bfd.Session) { s.SetPassive(p.Passive) })
	}
	if timers := e.Terms.Timers; timers != before.Terms.Timers {
		// Both the config and the negotiation yield only intervals that are valid.
		g.loop.SetTimers(e.Local, timers)
	}
	changed := moved || before.Flow.Class != e.Flow.Class || before.Terms != e.Terms
	if changed && (e.Verifies() || before.Terms.Functions&oamtlv.CV != 0) {
		g.loop.Verify(e.Local, g.verification(e))
	}
	g.followOperator(e, before)
	return changed
}

// followPeer passes on what LSP Ping or the config has said about the far end.
func (g engine) followPeer(e *entry, a *session.Actions) {
	if a.ExpectFrom != nil {
		g.loop.ExpectFrom(e.Local, *a.ExpectFrom)
	}
	if key, leads := a.NextKey, a.Leads; key != nil {
		roll := (*bfd.Session).RollKey
		if g.config().HasKey(e.Key) && !a.DropsOldKey {
			roll = (*bfd.Session).OverlapKeys
		}
		g.update(e, func(s *bfd.Session) { roll(s, key, leads) })
	}
	if remote := a.Remote; remote != 0 {
		g.update(e, func(s *bfd.Session) { s.SetRemote(remote) })
	}
}

func (g engine) followOperator(e *entry, before *settings) {
	if diag := e.Circuit.Diag(); e.Circuit != before.circuit {
		g.update(e, func(s *bfd.Session) { s.SetUpDiag(diag) })
	}
	switch {
	case e.Admin == before.admin || !e.HasBFD():
	case e.Admin == session.Disabled:
		g.update(e, func(s *bfd.Session) { s.Disable(bfd.DiagAdminDown) })
	default:
		g.update(e, (*bfd.Session).Enable)
	}
}

// update runs change on the loop's goroutine, so change must not read e.
func (g engine) update(e *entry, change func(*bfd.Session)) {
	if e.inLoop() {
		g.loop.Update(e.Local, change)
	}
}

func (g engine) retire(e *entry) {
	switch {
	case !e.inLoop():
	case e.Terms.Mode == bfd.Initiator:
		g.loop.Remove(e.Local) // a reflector has nothing to forget
	default:
		g.loop.Retire(e.Local)
	}
}

func (g engine) reroute(e *entry) {
	if e.inLoop() && e.Path().Peer == nil {
		g.loop.Reroute(e.Local, g.route(e))
	}
}

// route is labelled if the path has an outgoing side (RFC 5884 section 7), or the ingress has
// named a reverse path.
func (g engine) route(e *entry) loop.Route {
	far := e.FarAddress(g.config())
	switch {
	case e.Terms.Mode == bfd.Initiator:
		return g.router.SBFD(&e.Flow)
	case e.CVType() != 0:
		return g.router.VCCV(&e.Flow)
	case e.Path().Out != nil, e.Flow.Via != nil:
		return g.router.BFD(&e.Flow, e.Channel, far)
	case e.HasBFD():
		port := cmp.Or(g.config().Node.Toward(far).ReturnPort, g.config().Accept.ReturnPort)
		return g.router.RoutedBFD(e.Flow.Source, netip.AddrPortFrom(far, port))
	default:
		return loop.Route{}
	}
}

func (g engine) transport(e *entry) loop.Transport {
	p := e.Path()
	if p.Peer != nil {
		adjacency := g.router.Adjacency(p.Peer)
		if adjacency.Port != nil {
			adjacency.Port.Link.Track(p.Peer.Address)
		}
		t := loop.TransportTo(p.Peer, adjacency)
		t.Serial = e.serial
		return t
	}
	_, provisioned := e.Role.(*session.Provisioned)
	hasIP, initiator := e.Terms.Encap == oamtlv.UDP, e.Terms.Mode == bfd.Initiator
	t := loop.Transport{Route: g.route(e), In: g.router.In(p), GTSM: hasIP && e.CVType()&vccv.AnyBFD != 0, Provisioned: provisioned, Serial: e.serial}
	switch {
	case initiator && hasIP:
		t.Kind = frame.SBFDInUDP
	case initiator:
		t.Kind = frame.SBFDOnACH
	case hasIP, !e.HasBFD():
		t.Kind = frame.BFDInUDP
	case e.CVType() != 0, e.Channel == path.ChannelBFD && e.IsOwn():
		t.Kind = frame.BFDOnACH
	default:
		t.Kind = frame.BFDOnGACh
	}
	// The packets of any other session may be routed.
	t.Bound = t.Kind == frame.BFDOnGACh || t.Kind == frame.BFDOnACH || provisioned && (p.IsPseudowire() || !initiator && p.Ends())
	t.FixedRemote = hasFixedRemote(e.Session)
	t.Asked = !e.IsOwn()
	t.AnyChannel, t.Heard = !e.IsOwn() && !p.IsPseudowire(), e.Channel
	return t
}

func (g engine) verification(e *entry) *loop.Verification {
	switch {
	case !e.Verifies():
		return nil
	case e.Terms.Encap == oamtlv.UDP:
		return &loop.Verification{}
	}
	v := &loop.Verification{Template: g.router.Channel(e.Path(), e.Flow.Class, mpls.ChannelCV).Template}
	v.Own, v.Expected = e.MEPs(g.config())
	v.AllowOwn = e.FarEndGaveOwnMEP(g.config())
	return v
}
