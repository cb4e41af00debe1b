// Package kernel turns the kernel's forwarding tables into the paths of one source: a watched
// path for each next hop of each route within kernel.prefixes, an egress for each of the
// host's own addresses, and a transit path for each label that it switches.
package kernel

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/fib"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// A Source remembers what it has given, so that paths keep their names and outlast a moment in
// which the kernel has no entry. It is pure, and its zero value is ready.
type Source struct {
	routes map[netip.Prefix]*watched
	pops   map[mpls.Label]Pop
	// remembered is from an earlier process, until the kernel has been read.
	remembered map[netip.Prefix][]*Neighbour

	// built holds the paths of each route and label entry, as long as host and node stay the same.
	built map[*fib.Entry][]*path.Path
	host  *fib.Host
	node  *config.Config
}

// A reading is one call of Paths.
type reading struct {
	*fib.Table
	node  *config.Config
	now   time.Time
	paths map[string]*path.Path
	again time.Time

	built, builtBefore map[*fib.Entry][]*path.Path
}

// Paths returns all the source's paths by name. Those of a route or a label that has not changed
// are the same pointers as before. It also returns when they will change by themselves, or zero.
// The config must have the key kernel.
func (s *Source) Paths(t *fib.Table, node *config.Config, now time.Time) (map[string]*path.Path, time.Time) {
	if s.routes == nil {
		s.routes = make(map[netip.Prefix]*watched)
	}
	if s.pops == nil {
		s.pops = make(map[mpls.Label]Pop)
	}
	r := &reading{Table: t, node: node, now: now, paths: make(map[string]*path.Path, len(s.built)), built: make(map[*fib.Entry][]*path.Path, len(s.built))}
	if s.host == t.Host && s.node == node {
		r.builtBefore = s.built
	}
	s.addWatched(r)
	s.followPops(r)
	s.addEgresses(r)
	s.addTransits(r)
	s.remembered, s.built, s.host, s.node = nil, r.built, t.Host, node
	return r.paths, r.again
}

func named(name string, place int, p path.Path) *path.Path {
	p.Name = "kernel-" + name
	if place > 0 {
		p.Name += fmt.Sprint("-", place+1)
	}
	return &p
}

func (r *reading) add(p *path.Path) { r.paths[p.Name] = p }

// addOf adds the paths of an entry, which it builds only once.
func (r *reading) addOf(entry *fib.Entry, build func() []*path.Path) {
	paths, known := r.builtBefore[entry]
	if !known {
		paths = build()
	}
	r.built[entry] = paths
	for _, p := range paths {
		r.add(p)
	}
}

// lasts reports whether a wait that began then is still running.
func (r *reading) lasts(since time.Time, wait time.Duration) bool {
	end := since.Add(wait)
	if r.now.Before(end) && (r.again.IsZero() || end.Before(r.again)) {
		r.again = end
	}
	return r.now.Before(end)
}

// out returns how to send to a hop, or why that cannot be done.
func (r *reading) out(h fib.Hop) (*path.Out, *path.NoOut) {
	i := slices.IndexFunc(r.node.Links, func(l config.Link) bool { return l.Interface != "" && r.Host.Indexes[l.Interface] == h.Interface })
	switch {
	case h.OtherEncap:
		return nil, &path.NoOut{Why: "the kernel's route goes into a tunnel that is not MPLS"}
	case len(h.Labels) >= path.MaxLabels:
		return nil, &path.NoOut{Why: fmt.Sprintf("the kernel's route has %d labels, and a path can have %d", len(h.Labels), path.MaxLabels-1)}
	case !h.Gateway.IsValid() && r.Host.Interfaces[h.Interface].Ethernet:
		return nil, &path.NoOut{Why: "the kernel's route has no next hop with an IP address"}
	case i < 0:
		return nil, &path.NoOut{Unlinked: cmp.Or(r.Host.Interfaces[h.Interface].Name, "?")}
	}
	out := &path.Out{Link: r.node.Links[i].Name, Labels: h.Labels}
	if h.Gateway.IsValid() {
		out.NextHop = netip.AddrPortFrom(h.Gateway, 0)
	}
	return out, nil
}
