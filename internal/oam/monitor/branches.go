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
	s.job, s.whole = nil, !slices.ContainsFunc(found, func(b trace.Branch) bool { return !b.Whole() })
	if !p.Monitor.Multipath {
		return
	}
	for i := range found {
		b.cover(p, &found[i])
	}
	b.t.records.store(p)
	if s.whole && s.began.IsZero() {
		s.began = b.t.Clock.Now()
	} else if s.began.IsZero() {
		b.find(p, s)
	}
}

// cover gives a branch one session. It removes a second only if the trace saw the whole
// branch and both are Up, so that a failure never removes the session that sees it.
func (b branches) cover(p *path.Path, found *trace.Branch) {
	t, all := b.t, b.t.own(p)
	on := slices.DeleteFunc(slices.Clone(all), func(e *entry) bool { return !slices.Contains(found.Destinations, e.Flow.Destination()) })
	if len(on) == 0 && len(all) < trace.MaxBranches {
		branch := &session.Branch{Destination: found.Destinations[0], Routers: found.Routers()}
		role := all[0].Role.(*session.Ingress).OnBranch(t.env(), t.ingressDiscriminator(p), branch)
		t.launch(role.Session(), launch{actions: firstRequest})
	}
	for i, e := range on {
		switch role := e.Role.(*session.Ingress); {
		case i > 0 && found.Whole() && on[0].IsUp() && e.IsUp():
			t.retire(e, "its branch is now that of another session")
		case found.Whole() || role.Branch == nil:
			role.Branch = &session.Branch{Destination: e.Flow.Destination(), Routers: found.Routers()}
		}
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
