package sim

import (
	"net/netip"

	"github.com/lspoam/lspoam/internal/dataplane/nexthop"
)

// nexthops is the in-memory twin of a host's nexthop objects.
type nexthops map[nexthop.ID]nexthop.Group

func (n *simNode) OpenNexthops(nexthop.Reporter) (nexthop.Table, error) {
	w := n.world
	if w.nexthops == nil {
		w.nexthops = make(map[netip.Addr]nexthops)
	}
	if w.nexthops[n.address] == nil {
		w.nexthops[n.address] = make(nexthops)
	}
	return w.nexthops[n.address], nil
}

func (t nexthops) Inspect(ids []nexthop.ID) (map[nexthop.ID]nexthop.Hop, error) {
	found := make(map[nexthop.ID]nexthop.Hop)
	for _, id := range ids {
		if g, exists := t[id]; exists && len(g.Hops) > 0 {
			found[id] = g.Hops[0]
		} else if exists {
			found[id] = nexthop.Hop{}
		}
	}
	return found, nil
}

func (t nexthops) Set(groups []nexthop.Group) {
	for _, g := range groups {
		t[g.ID] = g
	}
}

func (t nexthops) Remove(ids []nexthop.ID) {
	for _, id := range ids {
		delete(t, id)
	}
}
