package fib

import (
	"cmp"
	"maps"
	"net/netip"
	"reflect"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// A Scope says which routes to find, beside those to the prefixes that are watched one by one.
type Scope struct {
	// Within holds the prefixes whose routes are all wanted.
	Within []netip.Prefix
	// VRF is empty for the default one.
	VRF string
}

// A mirror keeps a Table in line with the kernel. News of a label is applied as it comes. News of
// a route is only a sign to look it up again, since the kernel also deletes routes without a word.
type mirror struct {
	Table
	querier
	scope Scope

	// watched is sorted. found holds the prefixes of the routes within the scope.
	watched []netip.Prefix
	found   map[netip.Prefix]bool
	// followed holds the keys of Routes, sorted, or is nil until it is needed.
	followed []netip.Prefix
	// nexthops holds the objects that the routes have used.
	nexthops map[uint32]bool

	// The rest is what is left to do.
	staleScope, staleHost, staleRoutes bool
	stale                              map[netip.Prefix]bool
	// deleted holds the prefixes among found that may have no route left.
	deleted map[netip.Prefix]bool
	labels  map[mpls.Label]*Entry
}

func newMirror(q querier, scope Scope) *mirror {
	m := &mirror{querier: q, scope: scope, nexthops: make(map[uint32]bool)}
	m.startOver()
	return m
}

// startOver has everything read again, as after news was lost.
func (m *mirror) startOver() {
	m.staleScope, m.staleHost = true, true
	m.stale, m.deleted, m.labels = make(map[netip.Prefix]bool), make(map[netip.Prefix]bool), make(map[mpls.Label]*Entry)
}

func (m *mirror) setWatched(sorted []netip.Prefix) {
	before := m.watched
	m.watched = sorted
	for _, p := range before {
		if !m.isWatched(p) {
			m.stale[p] = true
		}
	}
	for _, p := range sorted {
		if m.Routes[p] == nil {
			m.stale[p] = true
		}
	}
}

func (m *mirror) isWatched(p netip.Prefix) bool {
	_, ok := slices.BinarySearchFunc(m.watched, p, netip.Prefix.Compare)
	return ok
}

// hear takes one piece of news.
func (m *mirror) hear(news netlink.Message) {
	switch kind := news.Header.Type; kind {
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		route, err := parseRoute(news.Data)
		if err != nil {
			m.startOver()
		} else {
			m.hearOfRoute(&route, kind == unix.RTM_DELROUTE)
		}
	case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
		nexthop, err := parseNexthop(news.Data)
		m.staleRoutes = m.staleRoutes || err != nil || m.nexthops[nexthop.id]
	default: // of a link, an address, a rule or a setting
		m.staleHost = true
	}
}

func (m *mirror) hearOfRoute(route *routeMessage, deleted bool) {
	p := route.prefix
	switch {
	case route.family == unix.AF_MPLS && route.label < mpls.MinLabel:
	case route.family == unix.AF_MPLS && deleted:
		m.labels[route.label] = nil
	case route.family == unix.AF_MPLS:
		m.labels[route.label] = &route.Entry
	case p.IsValid():
		if route.kind == unix.RTN_UNICAST && path.IsWithin(p, m.scope.Within) && m.found != nil {
			m.found[p], m.stale[p], m.deleted[p] = true, true, deleted
		}
		m.markOverlapping(p)
	}
}

// markOverlapping has each route looked up again that a route to p could hide or stand in for.
func (m *mirror) markOverlapping(p netip.Prefix) {
	for bits := range p.Bits() + 1 {
		if around, _ := p.Addr().Prefix(bits); m.Routes[around] != nil {
			m.stale[around] = true
		}
	}
	if p.IsSingleIP() {
		return
	}
	if m.followed == nil {
		m.followed = slices.SortedFunc(maps.Keys(m.Routes), netip.Prefix.Compare)
	}
	// In that order, a prefix comes just before those within it.
	i, _ := slices.BinarySearchFunc(m.followed, p, netip.Prefix.Compare)
	for ; i < len(m.followed) && p.Contains(m.followed[i].Addr()); i++ {
		m.stale[m.followed[i]] = true
	}
}

// update reads all that is stale, and returns what has changed. After an error, all is still stale.
func (m *mirror) update() (*Change, error) {
	c := &Change{Labels: make(map[mpls.Label]*Entry), Routes: make(map[netip.Prefix]*Route)}
	for _, step := range []func(*Change) error{m.updateScope, m.updateHost, m.updateRoutes} {
		if err := step(c); err != nil {
			m.startOver()
			return nil, err
		}
	}
	for label, entry := range m.labels {
		if !reflect.DeepEqual(entry, m.Labels[label]) {
			c.Labels[label] = entry
		}
	}
	m.stale, m.deleted, m.labels = make(map[netip.Prefix]bool), make(map[netip.Prefix]bool), make(map[mpls.Label]*Entry)
	m.Apply(c)
	return c, nil
}

// updateScope is the only step whose cost grows with the kernel's whole routing table.
func (m *mirror) updateScope(*Change) error {
	if !m.staleScope {
		return nil
	}
	m.staleScope, m.staleRoutes, m.found = false, true, make(map[netip.Prefix]bool)
	for family, isOf := range map[uint8]func(netip.Addr) bool{unix.AF_INET: netip.Addr.Is4, unix.AF_INET6: netip.Addr.Is6} {
		if !slices.ContainsFunc(m.scope.Within, func(p netip.Prefix) bool { return isOf(p.Addr()) }) {
			continue
		}
		err := m.eachRoute(family, func(route *routeMessage) {
			if route.kind == unix.RTN_UNICAST && path.IsWithin(route.prefix, m.scope.Within) {
				m.found[route.prefix] = true
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// updateHost also reads the labels, since an interface that goes down takes hops out of them without a word.
func (m *mirror) updateHost(c *Change) error {
	if !m.staleHost {
		return nil
	}
	m.staleHost, m.staleRoutes = false, true
	host, err := m.host()
	if err != nil {
		return err
	}
	if !reflect.DeepEqual(host, m.Host) {
		c.Host = host
	}
	m.labels, err = m.querier.labels()
	for label := range m.Labels {
		if m.labels[label] == nil {
			m.labels[label] = nil
		}
	}
	return err
}

func (m *mirror) updateRoutes(c *Change) error {
	if m.staleRoutes {
		m.staleRoutes, m.nexthops = false, make(map[uint32]bool)
		for _, p := range slices.Concat(m.watched, slices.Collect(maps.Keys(m.found)), slices.Collect(maps.Keys(m.Routes))) {
			m.stale[p] = true
		}
	}
	vrf := cmp.Or(c.Host, m.Host).Indexes[m.scope.VRF]
	for p := range m.stale {
		route := &Route{} // while the VRF is missing
		if vrf != 0 || m.scope.VRF == "" {
			var err error
			route, err = m.route(p, vrf, m.nexthops)
			if err != nil {
				return err
			}
		}
		if m.deleted[p] && route.Match != p {
			delete(m.found, p)
		}
		if !m.found[p] && !m.isWatched(p) {
			route = nil
		}
		if !reflect.DeepEqual(route, m.Routes[p]) {
			c.Routes[p] = route
		}
		if (route == nil) != (m.Routes[p] == nil) {
			m.followed = nil
		}
	}
	return nil
}
