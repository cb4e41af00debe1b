package guest

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// Three plain Linux routers lie between a and b. The first has two equal-cost next hops:
//
//	a ─101→ p1 ─102 or 202→ p2 ─103→ p3 ─104→ b
func TestBrokenBranchBehindSilentRoutersFailsASession(t *testing.T) {
	var line []*router
	for i, name := range []string{"a", "p1", "p2", "p3", "b"} {
		r := newRouter(t, name, fmt.Sprint("192.0.2.", i+1))
		if i > 0 {
			connect(line[i-1], "east", fmt.Sprintf("198.51.100.%d/30", 4*i+1), r, "west", fmt.Sprintf("198.51.100.%d/30", 4*i+2))
			r.ip("route add default via 198.51.100.%d", 4*i+1)
		}
		line = append(line, r)
	}
	a, p1, p2, p3, b := line[0], line[1], line[2], line[3], line[4]
	connect(p1, "east2", "198.51.100.101/30", p2, "west2", "198.51.100.102/30")
	a.ip("route add 192.0.2.5 encap mpls 101 via 198.51.100.6")
	p1.sh(`ip route add 192.0.2.1 via 198.51.100.5
		ip -M route add 101 nexthop as 102 via inet 198.51.100.10 nexthop as 202 via inet 198.51.100.102`)
	p2.sh("ip -M route add 102 as 103 via inet 198.51.100.14; ip -M route add 202 as 103 via inet 198.51.100.14")
	p3.sh("ip -M route add 103 as 104 via inet 198.51.100.18")
	b.sh("ip -M route add 104 dev lo")
	b.startDaemon(b.baseConfig() + `paths: [{name: from-a, fec: "generic:192.0.2.5/32", in: {label: 104}}]`)
	a.startDaemon(a.baseConfig() + `
paths:
  - name: to-b
    fec: generic:192.0.2.5/32
    out: {link: east, next_hop: 198.51.100.6, labels: [101]}
    monitor: {interval: 1s, multiplier: 5, multipath: true}`)

	traced := a.run("lspoam", "trace", "to-b", "--timeout", "1s").expect(t, 0, "192.0.2.5").stdout
	if hops := strings.Count(traced, "\n"); hops != 4 {
		t.Errorf("the trace has %d hops:\n%s", hops, traced)
	}
	eventually(t, func() error {
		up := slices.DeleteFunc(a.sessions(), func(s session) bool { return !isUp(s) })
		return errIf(len(up) != 16, "%d sessions are up", len(up))
	})
	a.run("lspoam", "show").expect(t, 0, "to-b: coverage is unproven")
	a.run("lspoam", "show", "--json").expect(t, 0, "coverage_unproven")

	p2.sh("ip -M route del 202")
	a.await("to-b", hasSignalFail)
	if all := a.sessions(); len(all) != 16 || !slices.ContainsFunc(all, isUp) {
		t.Errorf("the sessions of the other branch are not up: %+v", all)
	}
}

func TestEachLDPFECIsWatchedOrListedWithTheReason(t *testing.T) {
	a, b := newRouter(t, "a", "192.0.2.1"), newRouter(t, "b", "192.0.2.2")
	connect(a, "east", "198.51.100.1/24", b, "west", "198.51.100.2/24")
	// No router has 198.51.100.99, so it is a next hop that gives no label.
	a.ip(`route add 192.0.2.2 via 198.51.100.2
		route add 192.0.2.20 via 198.51.100.20
		route add 192.0.2.30 via 198.51.100.99
		route add 192.0.2.40 via 198.51.100.2`)
	b.ip(`route add 192.0.2.1 via 198.51.100.1
		address add 198.51.100.20/24 dev west
		address add 192.0.2.20 dev lo
		address add 192.0.2.30 dev lo
		route add 192.0.2.40 via 198.51.100.99`)
	for _, r := range []*router{a, b} {
		r.startFRR("zebra", "")
		r.startFRR("ldpd", r.ldpConfig(nil))
	}
	b.startDaemon(b.baseConfig() + "ldp: {run_dir: " + b.frrDir() + "}")
	a.startDaemon(a.baseConfig() + "ldp: {run_dir: " + a.frrDir() + ", prefixes: [192.0.2.0/24], monitor: {interval: 1s, multiplier: 5}}")

	const bySecondary = "ldp-to-192.0.2.20/32"
	a.await(bySecondary, isUp)
	a.await("ldp-to-192.0.2.30/32", func(s session) bool { return strings.Contains(s.Reason, "inUse 0") })
	eventually(t, func() error {
		traced := a.run("lspoam", "trace", "ldp-to-192.0.2.40/32").stdout
		return errIf(!strings.Contains(traced, "code 9"), "the last LDP router answers: %s", traced)
	})

	b.ip("address del 192.0.2.20/32 dev lo")
	eventually(t, func() error {
		paths := b.run("lspoam", "paths").expect(t, 0, "ldp-egress-192.0.2.2/32").stdout
		return errIf(strings.Contains(paths, "ldp-egress-192.0.2.20/32"), "b is still the egress:\n%s", paths)
	})
}
