package integration

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// udpEnds starts an ingress at A and an egress at B, on a udp link between those addresses.
func udpEnds(t *testing.T, hostA, hostB *host, a, b string) *daemon {
	const node = "node: {address: '%s'}\nlinks: [{name: core, udp: '%v'}]\naccept: {from: ['%s']}\npaths: [{name: p, fec: 'ldp:192.0.2.2/32', %s}]"
	at := func(address string) netip.AddrPort { return netip.AddrPortFrom(netip.MustParseAddr(address), 6635) }
	startDaemon(t, hostB, writeConfig(t, fmt.Sprintf(node, b, at(b), a, "in: {label: 100}")))
	return startDaemon(t, hostA, writeConfig(t, fmt.Sprintf(node, a, at(a), b, "out: {link: core, next_hop: '"+b+"', labels: [100]}, monitor: {}")))
}

// IPv4 and UDP take 28 bytes of an MTU of 1500, and IPv6 and UDP take 48.
func TestPingOnAUDPLinkIsNotFragmented(t *testing.T) {
	t.Parallel()
	for most, addresses := range map[int][2]string{1472: {"198.51.100.1", "198.51.100.2"}, 1452: {"2001:db8::1", "2001:db8::2"}} {
		hostA, hostB := twoHosts(t)
		a := udpEnds(t, hostA, hostB, addresses[0], addresses[1])
		a.run("ping", "p", "-c", "1", "--size", "4000").expect(t, 1, fmt.Sprintf("the MTU toward %s is 1500, which leaves %d bytes", addresses[1], most))
		a.run("ping", "p", "--sweep", "4000", "--timeout", "20s").expect(t, 0, fmt.Sprintf("the path MTU is %d bytes", most))
	}
}

func TestSessionOnAUDPLinkComesUpThoughItsPacketsMustBeFragmented(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	const leastMTU = 68 // RFC 791; a BFD packet takes 84 bytes here
	to, err := netlink.ParseIPNet("198.51.100.2/32")
	must(t, err)
	must(t, hostA.RouteAdd(&netlink.Route{LinkIndex: hostA.eth0.Attrs().Index, Dst: to, Scope: unix.RT_SCOPE_LINK, MTU: leastMTU}))
	a := udpEnds(t, hostA, hostB, "198.51.100.1", "198.51.100.2")
	a.await(1, func(s session) bool { return s.State == "up" })
	a.run("ping", "p", "-c", "1").expect(t, 1, "is 68, which leaves 40 bytes")
}
