package bootstrap

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/lspoam/lspoam/internal/oam/trace"
)

// This file keeps one session on each equal-cost branch of a path (RFC 5884 section 4).

// A Branch is the equal-cost way that a session takes.
type Branch struct {
	Destination netip.Addr
	// Routers is as the latest trace that got through found them.
	Routers []string
}

// A spread is what the sessions of one path share.
type spread struct {
	exploring bool
	explored  time.Time // when the latest trace began; zero if another is owed
	// settled says that the latest trace got through on every branch.
	settled bool
}

// explore looks for branches when that is due. It comes with each request, so it is
// repeated with the periodic ping, and sooner while something is amiss.
func (a *Agent) explore(s *session) {
	m := s.path().Monitor
	if !m.Multipath {
		a.gather(s)
		return
	}
	if s.ingress.spread == nil {
		s.ingress.spread = new(spread)
	}
	shared, pause := s.ingress.spread, lastRetry
	if shared.settled {
		pause = max(m.VerifyInterval/2, lastRetry)
	}
	if shared.exploring || a.Now().Sub(shared.explored) < pause {
		return
	}
	shared.exploring = true
	p := s.path()
	a.surveyor.routine = append(a.surveyor.routine, survey{
		session: s,
		destinations: func() (own []netip.Addr) {
			for _, other := range a.monitoring(p) {
				own = append(own, other.flow.Destination())
			}
			if shared.exploring = len(own) > 0; !shared.exploring {
				return nil
			}
			shared.explored = a.Now()
			return withNeighbours(own)
		},
		done: func(branches []trace.Branch) {
			shared.exploring, shared.settled = false, !slices.ContainsFunc(branches, func(b trace.Branch) bool { return !b.Whole() })
			if len(a.monitoring(p)) == 0 || !p.Monitor.Multipath {
				return
			}
			for i := range branches {
				a.cover(s, &branches[i])
			}
			if shared.settled && shared.explored.IsZero() {
				shared.explored = a.Now()
			} else if shared.explored.IsZero() {
				a.explore(s)
			}
		},
	})
	a.startSurveys()
}

// cover gives a branch one session. It removes a second only if the trace saw the whole
// branch and the first is Up, so that a failure never removes the session that sees it.
func (a *Agent) cover(like *session, b *trace.Branch) {
	p := like.path()
	on := slices.DeleteFunc(a.monitoring(p), func(s *session) bool { return !slices.Contains(b.Destinations, s.flow.Destination()) })
	if len(on) == 0 && len(a.monitoring(p)) < trace.MaxBranches {
		flow := like.flow
		flow.Steer(b.Destinations[0])
		a.startBranch(flow, like.ingress.spread, &Branch{b.Destinations[0], b.Routers()}, nil)
	}
	for i, s := range on {
		switch {
		case i > 0 && b.Whole() && on[0].isUp() && s.isUp():
			a.retire(s, "its branch is now that of another session")
		case b.Whole() || s.ingress.branch == nil:
			s.ingress.branch = &Branch{s.flow.Destination(), b.Routers()}
		}
	}
	a.keep(p)
}

// gather leaves one session on a path whose monitor no longer has multipath.
func (a *Agent) gather(keep *session) {
	if keep.ingress.branch == nil {
		return
	}
	keep.ingress.branch, *keep.ingress.spread = nil, spread{}
	for _, s := range a.monitoring(keep.path()) {
		if s != keep {
			a.retire(s, "its path no longer has multipath")
		}
	}
}

// onBranch names the session's branch before a text, if it has both.
func (in *ingress) onBranch(text string) string {
	if in.branch == nil || len(in.branch.Routers) == 0 || text == "" {
		return text
	}
	return fmt.Sprintf("on the branch %s: %s", strings.Join(in.branch.Routers, " > "), text)
}
