package guest

import (
	"fmt"
	"strings"
	"testing"
)

// A lab is two edge routers and two transit routers, at 192.0.2.1 to 4. Each router's port
// "east" leads to the next one's "west". The links are in 198.51.100.0/24:
//
//	a .1 ── .2 p1 .5 ── .6 p2 .9 ── .10 b
type lab struct {
	a, p1, p2, b *router
	all          []*router
}

// newLab returns one with no routes. No router of any lab runs lspoam until the test starts it.
func newLab(t testing.TB) *lab {
	t.Helper()
	l := &lab{}
	for i, name := range []string{"a", "p1", "p2", "b"} {
		l.all = append(l.all, newRouter(t, name, fmt.Sprint("192.0.2.", i+1)))
	}
	l.a, l.p1, l.p2, l.b = l.all[0], l.all[1], l.all[2], l.all[3]
	for i, east := range l.all[1:] {
		connect(l.all[i], "east", fmt.Sprintf("198.51.100.%d/30", 4*i+1), east, "west", fmt.Sprintf("198.51.100.%d/30", 4*i+2))
	}
	return l
}

// newStaticLab has an LSP each way between a and b, made with ip(8). The egress pops the last label.
//
//	a ─102→ p1 ─103→ p2 ─104→ b
//	a ←201─ p1 ←202─ p2 ←203─ b
//
// The transit routers are reached by plain IP, and have plain routes to both edges.
func newStaticLab(t testing.TB) *lab {
	t.Helper()
	l := newLab(t)
	l.a.sh(`ip route add 192.0.2.0/24 via 198.51.100.2
		ip route add 192.0.2.4 encap mpls 102 via 198.51.100.2
		ip -M route add 201 dev lo`)
	l.p1.sh(`ip route add 192.0.2.1 via 198.51.100.1
		ip route add 192.0.2.0/24 via 198.51.100.6
		ip -M route add 102 as 103 via inet 198.51.100.6
		ip -M route add 202 as 201 via inet 198.51.100.1`)
	l.p2.sh(`ip route add 192.0.2.4 via 198.51.100.10
		ip route add 192.0.2.0/24 via 198.51.100.5
		ip -M route add 103 as 104 via inet 198.51.100.10
		ip -M route add 203 as 202 via inet 198.51.100.5`)
	l.b.sh(`ip route add 192.0.2.0/24 via 198.51.100.9
		ip route add 192.0.2.1 encap mpls 203 via 198.51.100.9
		ip -M route add 104 dev lo`)
	l.awaitTraffic()
	return l
}

// newLDPLab has FRR on each router: OSPF finds the routes, and LDP the labels. The last transit
// router pops the label, unless one of the lines for ldpd's address family says otherwise.
func newLDPLab(t testing.TB, ldpLines ...string) *lab {
	t.Helper()
	l := newLab(t)
	for _, r := range l.all {
		r.startFRR("zebra", "")
		r.startFRR("ospfd", r.ospfConfig())
	}
	// If ldpd has no route to a neighbour at its first try, it waits 15 s for the next.
	l.awaitTraffic()
	ldpd := make(map[*router]*process)
	for _, r := range l.all {
		ldpd[r] = r.startFRR("ldpd", r.ldpConfig(ldpLines))
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(l.a.vtysh("show mpls ldp binding"))
		}
	})
	for r, egress := range map[*router]*router{l.a: l.b, l.p1: l.b, l.p2: l.a, l.b: l.a} {
		eventually(t, func() error {
			if ldpd[r].hasEnded() {
				t.Fatalf("ldpd on %s has ended", r.name)
			}
			if r.labelTo(egress.address) == "" {
				return fmt.Errorf("%s has no label to %s", r.name, egress.name)
			}
			return nil
		})
	}
	l.awaitTraffic()
	return l
}

func (l *lab) awaitTraffic() {
	l.a.t.Helper()
	eventually(l.a.t, func() error {
		return errIf(!l.a.reaches(l.b, l.b.address) || !l.b.reaches(l.a, l.a.address), "the lab does not carry user traffic")
	})
}

// labelTo returns what the router's kernel pushes on a packet to that address, or "".
func (r *router) labelTo(address string) string {
	r.t.Helper()
	_, rest, found := strings.Cut(r.run("ip", "route", "get", address).stdout, "encap mpls")
	if !found {
		return ""
	}
	return strings.Fields(rest)[0]
}

// deleteLabel removes an entry with one next hop from the kernel's label table. The function
// that it returns puts the entry back.
func (r *router) deleteLabel(label string) (restore func()) {
	r.t.Helper()
	entry := r.sh("ip -M route show | grep '^%s '; ip -M route del %[1]s", label)
	return func() { r.sh("ip -M route add %s", entry) }
}
