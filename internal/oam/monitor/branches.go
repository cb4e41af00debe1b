package monitor

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/oam/trace"
	"github.com/lspoam/lspoam/internal/session"
)

const (
	// blindSessions is how many flows are watched behind a router that does not answer. They
	// miss one given branch of n with a chance of (1-1/n)^16.
	blindSessions = 16
	// So many traces in a row must agree that a router is silent, or that it answers again.
	// A lost reply, or a router that limits its replies, then adds and removes no sessions.
	tracesToSpread, tracesToGather = 2, 4
)

// branches runs the traces of ingresses. They keep one session on each equal-cost branch of
// a path (RFC 5884 section 4), and find where a path is broken.
type branches struct {
	t        *Table
	traces   *probe.Queue
	searches map[string]*search // by the name of a path with multipath
}

// A search is the state of one path's traces for its branches.
type search struct {
	job   *probe.Job // nil unless a trace waits or runs
	began time.Time  // of the latest trace; zero if another is due
	// whole says that the latest trace got through on every branch.
	whole bool
	// blind counts the blind branches of the latest trace, and agreeing the traces in a row
	// that had as many.
	blind, agreeing int
}

// take notes the result of a trace. It reports whether that is the first sign of a silent router.
func (s *search) take(found []trace.Branch) (suspected bool) {
	blind, reached := 0, true
	for i := range found {
		reached = reached && found[i].Reached
		if found[i].Blind() {
			blind++
		}
	}
	suspected = blind > 0 && s.blind == 0
	if blind != s.blind {
		s.blind, s.agreeing = blind, 0
	}
	s.agreeing++
	s.job, s.whole = nil, reached && (blind == 0 || s.agreeing >= tracesToSpread)
	return suspected
}

func (b branches) carryOut(e *entry, wanted session.Traces) {
	if wanted&session.DropLocation != 0 {
		b.stopLocating(e)
	}
	if wanted&session.Locate != 0 && !e.IsUp() {
		b.locate(e)
	}
	if wanted&(session.FindBranches|session.DoubtBranches|session.ForgetBranches) == 0 {
		return
	}
	if !e.Path().Monitor.Multipath {
		b.keepOnly(e)
		return
	}
	s := b.searches[e.Path().Name]
	if s == nil {
		s = new(search)
		b.searches[e.Path().Name] = s
	}
	doubted := wanted&session.DoubtBranches != 0 && !s.whole
	if doubted || wanted&session.ForgetBranches != 0 {
		s.began = time.Time{}
	}
	if doubted || wanted&session.FindBranches != 0 {
		b.find(e.Path(), s)
	}
}

// find starts a trace if one is due. It is called with each request, so the trace is repeated
// with the periodic ping, and sooner while something is amiss.
func (b branches) find(p *path.Path, s *search) {
	pause, name := session.LastRetry, p.Name
	if s.whole {
		pause = max(p.Monitor.VerifyInterval/2, pause)
	}
	if s.job != nil || b.t.Clock.Now().Sub(s.began) < pause {
		return
	}
	s.job = &probe.Job{
		Start: func() (path.Flow, []netip.Addr) {
			s.began = b.t.Clock.Now()
			sessions := b.t.own(b.t.Paths.Named(name))
			var destinations []netip.Addr
			for _, e := range sessions {
				destinations = append(destinations, e.Flow.Destination())
			}
			return sessions[0].Flow, probe.WithNeighbours(destinations)
		},
		Done: func(found []trace.Branch) { b.takeBranches(b.t.Paths.Named(name), s, found) },
	}
	b.traces.Add(s.job)
}

func (b branches) takeBranches(p *path.Path, s *search, found []trace.Branch) {
	suspected := s.take(found)
	if !p.Monitor.Multipath {
		return
	}
	for i := range found {
		switch {
		case !found[i].Blind():
			b.cover(p, &found[i], s.agreeing >= tracesToGather)
		case s.agreeing >= tracesToSpread:
			b.spread(p, &found[i], min(blindSessions, trace.MaxBranches/len(found)))
		}
	}
	b.t.records.store(p)
	if suspected {
		s.began = time.Time{}
	}
	if s.whole && s.began.IsZero() {
		s.began = b.t.Clock.Now()
	} else if s.began.IsZero() {
		b.find(p, s)
	}
}

// cover gives a branch one session. It removes a second only if the trace saw the whole
// branch and both are Up, so that a failure never removes the session that sees it. Sessions
// that were spread blindly stay as they are, unless gather is set.
func (b branches) cover(p *path.Path, found *trace.Branch, gather bool) {
	on := b.sessionsOn(p, found)
	if len(on) == 0 {
		b.add(p, &session.Branch{Destination: found.Destinations[0], Routers: found.Routers()})
	}
	for i, e := range on {
		switch role := e.Role.(*session.Ingress); {
		case role.Branch.IsUnproven() && !gather:
		case i > 0 && found.Whole() && on[0].IsUp() && e.IsUp():
			b.t.retire(e, "its branch is now that of another session")
		case found.Whole() || role.Branch == nil:
			role.Branch = &session.Branch{Destination: e.Flow.Destination(), Routers: found.Routers()}
		}
	}
}

// spread gives a blind branch that many sessions, each to another destination, since routers
// hash the addresses under the labels. It removes none.
func (b branches) spread(p *path.Path, found *trace.Branch, wanted int) {
	on, routers := b.sessionsOn(p, found), found.CommonRouters()
	free := slices.Clone(found.Destinations)
	for _, e := range on {
		destination := e.Flow.Destination()
		e.Role.(*session.Ingress).Branch = &session.Branch{Destination: destination, Routers: routers}
		free = slices.DeleteFunc(free, func(a netip.Addr) bool { return a == destination })
	}
	for i := range min(wanted-len(on), len(free)) {
		b.add(p, &session.Branch{Destination: free[i], Routers: routers})
	}
}

func (b branches) sessionsOn(p *path.Path, found *trace.Branch) []*entry {
	return slices.DeleteFunc(slices.Clone(b.t.own(p)), func(e *entry) bool { return !slices.Contains(found.Destinations, e.Flow.Destination()) })
}

// add starts a further session, unless the path has as many as it may.
func (b branches) add(p *path.Path, branch *session.Branch) {
	t, all := b.t, b.t.own(p)
	if len(all) < trace.MaxBranches {
		role := all[0].Role.(*session.Ingress).OnBranch(t.env(), t.ingressDiscriminator(p), branch)
		t.launch(role.Session(), launch{actions: firstRequest})
	}
}

// keepOnly leaves one session on a path whose monitor no longer has multipath.
func (b branches) keepOnly(kept *entry) {
	role := kept.Role.(*session.Ingress)
	if role.Branch == nil && b.searches[kept.Path().Name] == nil {
		return
	}
	role.Branch = nil
	b.forget(kept.Path())
	for _, e := range b.t.own(kept.Path()) {
		if e != kept {
			b.t.retire(e, "its path no longer has multipath")
		}
	}
}

func (b branches) forget(p *path.Path) {
	if s := b.searches[p.Name]; s != nil {
		b.traces.Cancel(s.job)
		delete(b.searches, p.Name)
	}
}

// locate finds where the path of a session that has left Up is broken.
func (b branches) locate(e *entry) {
	b.stopLocating(e)
	rare := e.needRare()
	rare.locating = &probe.Job{
		Urgent: true,
		Start: func() (path.Flow, []netip.Addr) {
			if e.Health.Defects.Suppressed() {
				return e.Flow, nil
			}
			return e.Flow, []netip.Addr{e.Flow.Destination()}
		},
		Done: func(found []trace.Branch) {
			rare.locating = nil
			if !e.Health.Defects.Suppressed() {
				rare.location = &found[0]
				b.t.publish(event.Located, e, status.OnBranch(e.Role.(*session.Ingress).Branch, status.ExplainLocation(rare.location)))
			}
		},
	}
	b.traces.Add(rare.locating)
}

func (b branches) stopLocating(e *entry) {
	if e.rare != nil {
		b.traces.Cancel(e.rare.locating)
		e.rare.locating, e.rare.location = nil, nil
	}
}
