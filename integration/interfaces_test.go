package integration

import (
	"net"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
)

func TestLinkIsFollowedThroughItsWholeLife(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	configA, configB := lspSet{load: load{1, 100 * ms}, link: "eth1", ingress: "10.0.1.1", egress: "10.0.1.2", monitor: "bootstrap: draft01, timers: ping, multiplier: 9", labelledReturn: true}.configs(t)
	peer := adjacency{address: "10.0.1.2", local: "10.0.1.1", iface: "eth1"}
	b, a := startDaemon(t, hostB, configB), startDaemon(t, hostA, configA)
	for d, side := range map[*daemon]adjacency{a: peer, b: peer.mirrored()} {
		d.edit("198.51.100.0/24", "10.0.0.0/8", "paths:", "flapping: {count: 0}\npeers: [{address: "+side.address+", local: "+side.local+", interface: eth1, multiplier: 9}]\npaths:")
		d.run("reload").expect(t, 0)
	}
	linkDown := func(s session) bool { return s.State == "down" && slices.Contains(s.Defects, "link-down") }
	a.await(2, func(s session) bool { return linkDown(s) && s.Reason == "there is no interface eth1" })

	for range 2 {
		joinAgain(hostA, hostB, 1)
		a.await(2, isUp)
		eth1, err := hostB.LinkByName("eth1")
		must(t, err)

		must(t, hostB.LinkSetDown(eth1))
		a.await(2, linkDown)
		must(t, hostB.LinkSetHardwareAddr(eth1, net.HardwareAddr{2, 0, 0, 0, 0, 9}))
		must(t, hostB.LinkSetUp(eth1))
		a.await(2, isUp)

		address, err := netlink.ParseAddr("10.0.1.2/24")
		must(t, err)
		must(t, hostB.AddrDel(eth1, address))
		eventually(t, func() error { return errIf(!hasFailed(a.sessions()[0]), "the peer is up without its address") })
		hostB.assign("eth1", "10.0.1.2/24")
		a.await(2, isUp)

		must(t, hostB.LinkDel(eth1))
		a.await(2, linkDown)
	}
}
