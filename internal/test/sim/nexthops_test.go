package sim

import (
	"net/netip"

	"github.com/lspoam/lspoam/internal/dataplane/nexthop"
)

// nexthops is the in-memory twin of a host's nexthop objects.
type nexthops struct {
	groups map[nexthop.ID]nexthop.Group
	// moves has each hop that has taken a group's traffic from another, or the zero Hop for none.
	moves []nexthop.Hop
}

func activeHop(g nexthop.Group) (none nexthop.Hop) {
	if len(g.Hops) == 0 {
		return none
	}
	return g.Hops[0]
}

func (n *simNode) OpenNexthops(nexthop.Reporter) (nexthop.Table, error) {
	w := n.world
	if w.nexthops == nil {
		w.nexthops = make(map[netip.Addr]*nexthops)
	}
	if w.nexthops[n.address] == nil {
		w.nexthops[n.address] = &nexthops{groups: make(map[nexthop.ID]nexthop.Group)}
	}
	return w.nexthops[n.address], nil
}

func (t *nexthops) Inspect(ids []nexthop.ID) (map[nexthop.ID]nexthop.Hop, error) {
	found := make(map[nexthop.ID]nexthop.Hop)
	for _, id := range ids {
		if g, exists := t.groups[id]; exists {
			found[id] = activeHop(g)
		}
	}
	return found, nil
}

func (t *nexthops) Set(groups []nexthop.Group) {
	for _, g := range groups {
		if hop := activeHop(g); !hop.Equal(activeHop(t.groups[g.ID])) {
			t.moves = append(t.moves, hop)
		}
		t.groups[g.ID] = g
	}
}

func (t *nexthops) Remove(ids []nexthop.ID) {
	for _, id := range ids {
		delete(t.groups, id)
	}
}
