package guest

import (
	"syscall"
	"testing"
)

// Two static LSPs lead from a to the site behind b. No routing protocol runs.
//
//	a ─101→ p1 ─103→ b
//	a ─201→ p2 ─203→ b
func TestLabelledTrafficSurvivesADeletedLabelAtATransitRouter(t *testing.T) {
	const site = "203.0.113.1"
	a, b := newRouter(t, "a", "192.0.2.1"), newRouter(t, "b", "192.0.2.4")
	p1, p2 := newRouter(t, "p1", "192.0.2.2"), newRouter(t, "p2", "192.0.2.3")
	connect(a, "north", "198.51.100.1/30", p1, "west", "198.51.100.2/30")
	connect(a, "south", "198.51.100.5/30", p2, "west", "198.51.100.6/30")
	connect(p1, "east", "198.51.100.9/30", b, "north", "198.51.100.10/30")
	connect(p2, "east", "198.51.100.13/30", b, "south", "198.51.100.14/30")
	// The transit routers have no route to the site, so only labelled traffic gets there.
	p1.sh("ip -M route add 101 as 103 via inet 198.51.100.10")
	p2.sh("ip -M route add 201 as 203 via inet 198.51.100.14; ip route add 192.0.2.1 via 198.51.100.5")
	b.sh("ip -M route add 103 dev lo; ip -M route add 203 dev lo; ip route add 192.0.2.1 via 198.51.100.13; ip address add %s dev lo", site)
	b.startDaemon(b.baseConfig() + `
paths:
  - {name: work, fec: "generic:192.0.2.4/32", in: {label: 103}}
  - {name: spare, fec: "generic:203.0.113.1/32", in: {label: 203}}`)
	ingress := a.startDaemon(a.baseConfig() + `
paths:
  - {name: work, fec: "generic:192.0.2.4/32", out: {link: north, next_hop: 198.51.100.2, labels: [101]}, monitor: {interval: 1s, multiplier: 5}}
  - {name: spare, fec: "generic:203.0.113.1/32", out: {link: south, next_hop: 198.51.100.6, labels: [201]}, monitor: {interval: 1s, multiplier: 5}}
protect: [{name: site, members: [work, spare], routes: [203.0.113.0/24], wait_to_restore: 1s}]`)
	arrivesWith := func(label string) {
		t.Helper()
		eventually(t, func() error {
			pushed := a.labelTo(site)
			return errIf(pushed != label || !a.reaches(b, site), "the traffic gets the label %q, and must arrive with %s", pushed, label)
		})
	}
	a.await("work", isUp)
	a.await("spare", isUp)
	arrivesWith("101")

	restore := p1.deleteLabel("101")
	arrivesWith("201")
	restore()
	arrivesWith("101")

	// The kernel turns to the spare by itself, with no daemon.
	ingress.stop(syscall.SIGKILL)
	arrivesWith("101")
	p1.ip("link set west down")
	arrivesWith("201")
}
