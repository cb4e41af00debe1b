package nexthop

import (
	"os"

	"golang.org/x/sys/unix"
)

// manyGroups is where the kernel's waits for one group after another begin to count.
const manyGroups = 16

func announcesRoutes() bool {
	mode, err := os.ReadFile("/proc/sys/net/ipv4/nexthop_compat_mode")
	return err != nil || string(mode) != "0\n"
}

// redirect moves traffic by rewriting each group's active member, the one change for which the
// kernel waits no grace period. Those groups must converge later. It returns the others.
func (m *mirror) redirect(groups []*group) (others []*group) {
	requests := make([]request, 0, len(groups))
	for _, g := range groups {
		id, next := m.rewrite(g)
		if next == nil {
			others = append(others, g)
			continue
		}
		requests = append(requests, request{next.message(id, unix.NLM_F_REPLACE), func(err error) {
			if err == nil {
				m.record(id, next)
			} else {
				others = append(others, g)
			}
		}})
	}
	m.socket.do(requests)
	return others
}

// rewrite returns the group's active member and what it is to become, or nil. It keeps the
// member's family, on which the routes may depend.
func (m *mirror) rewrite(g *group) (ID, *object) {
	now := m.objects[g.ID]
	if !now.isOwnGroup() || !now.ordered() || !g.held || len(g.Hops) == 0 {
		return 0, nil
	}
	id, hop := now.active(), g.Hops[0]
	o := m.objects[id]
	if o == nil || o.protocol != protocol || blockAround(id) != blockOf(g.ID) || len(now.members) < 2 ||
		o.Gateway.BitLen() != hop.Gateway.BitLen() || o.Equal(hop) {
		return 0, nil
	}
	return id, &object{protocol: protocol, family: o.family, target: target{Hop: hop}}
}
