package kernel

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/fib"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
)

// watched is the memory of one route.
type watched struct {
	// route is the latest that had a next hop.
	route *fib.Route
	// places has one for each next hop, which gives its path a name. A free one is nil.
	places []*fib.Hop
	// missing is since when the kernel has had no such route, or zero.
	missing time.Time
}

func (s *Source) addWatched(r *reading) {
	for prefix, route := range r.Routes {
		switch {
		case !r.node.Kernel.Monitors(prefix) || route.Local:
		case route.Match.Bits() > prefix.Bits():
			noOut := &path.NoOut{Why: "more specific routes hide the kernel's route"}
			r.add(named("to-"+prefix.String(), 0, path.Path{FEC: r.fecOf(prefix, 0), NoOut: noOut, Monitor: r.node.Kernel.Monitor}))
		case leadsAway(prefix, route):
			if s.routes[prefix] == nil {
				s.routes[prefix] = s.recall(prefix)
			}
			s.routes[prefix].follow(route)
		}
	}
	for prefix, w := range s.routes {
		isThere := leadsAway(prefix, r.Routes[prefix])
		if !isThere && w.missing.IsZero() {
			w.missing = r.now
		}
		// A routing daemon may replace a route by deleting it and adding another.
		if !r.node.Kernel.Monitors(prefix) || !isThere && !r.lasts(w.missing, config.ReconvergeTime) {
			delete(s.routes, prefix)
			continue
		}
		r.addOf(&w.route.Entry, func() []*path.Path { return w.paths(r, prefix) })
	}
}

func (w *watched) paths(r *reading, prefix netip.Prefix) (all []*path.Path) {
	for place, hop := range w.places {
		if hop != nil {
			out, noOut := r.out(*hop)
			all = append(all, named("to-"+prefix.String(), place, path.Path{FEC: r.fecOf(prefix, w.route.Protocol), Out: out, NoOut: noOut, Monitor: r.node.Kernel.Monitor}))
		}
	}
	return all
}

// leadsAway reports whether a prefix has a route of its own to another router. One without a
// label counts, since that is how the kernel has the route to a neighbour whose label is implicit null.
func leadsAway(prefix netip.Prefix, route *fib.Route) bool {
	return route != nil && route.Match == prefix && !route.Local && route.Protocol != fib.Connected && len(route.Hops) > 0
}

// follow leaves each hop its place. A new hop gets that of one that has gone, and with it the
// running session, or else a free one.
func (w *watched) follow(route *fib.Route) {
	if route == w.route {
		w.missing = time.Time{}
		return
	}
	before := w.places
	w.route, w.missing, w.places = route, time.Time{}, make([]*fib.Hop, len(before)+len(route.Hops))
	sameNeighbour := func(h, old *fib.Hop) bool {
		return old != nil && old.Interface == h.Interface && old.Gateway == h.Gateway
	}
	unplaced := slices.Clone(route.Hops)
	for _, fits := range []func(h, old *fib.Hop) bool{
		func(h, old *fib.Hop) bool { return sameNeighbour(h, old) && slices.Equal(h.Labels, old.Labels) },
		sameNeighbour,
		func(_, old *fib.Hop) bool { return old != nil },
		func(_, _ *fib.Hop) bool { return true },
	} {
		unplaced = slices.DeleteFunc(unplaced, func(h fib.Hop) bool { return w.place(&h, before, fits) })
	}
	for w.places[len(w.places)-1] == nil {
		w.places = w.places[:len(w.places)-1]
	}
}

// place gives a hop the first free place whose hop before fits, and reports whether there was one.
func (w *watched) place(h *fib.Hop, before []*fib.Hop, fits func(h, old *fib.Hop) bool) bool {
	for i := range w.places {
		var old *fib.Hop
		if i < len(before) {
			old = before[i]
		}
		if w.places[i] == nil && fits(h, old) {
			w.places[i] = h
			return true
		}
	}
	return false
}

// fecOf picks the FEC's type. The kernel knows who installed a route, but not who gave its
// label. So unless that is BGP, it takes the type for an unknown protocol (RFC 8029 section 3.2.15).
func (r *reading) fecOf(prefix netip.Prefix, protocol fib.Protocol) lspping.FECStack {
	switch kind := r.node.Kernel.FECType; {
	case kind == config.LDPFEC:
		return lspping.FECStack{lspping.LDP{Prefix: prefix}}
	case kind == config.BGPFEC, kind == config.AutoFEC && protocol == fib.BGP:
		return lspping.FECStack{lspping.BGP{Prefix: prefix}}
	default:
		return lspping.FECStack{lspping.Generic{Prefix: prefix}}
	}
}
