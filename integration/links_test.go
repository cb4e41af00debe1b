package integration

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// oneLSP returns the config of end 1 or 2 of an LSP whose OAM needs no IP on the link.
func oneLSP(end int, iface, nextHop string) string {
	monitor := map[int]string{1: ", monitor: {bootstrap: rfc7759, encap: gach, timers: ping, interval: 100ms, multiplier: 9}"}[end]
	return fmt.Sprintf(`
node: {address: 198.51.100.%d}
links: [{name: core, interface: %s}]
accept: {from: [198.51.100.0/24], multiplier: 9}
paths: [{name: p, fec: '%s1', in: {label: 10%[1]d}, out: {link: core, next_hop: '%[4]s', labels: [10%d]}%s}]
`, end, iface, staticLSP, nextHop, 3-end, monitor)
}

func hasLinkDown(s session) bool { return slices.Contains(s.Defects, "link-down") }

// joinByTUN gives each host a tun0, with 10.0.9.1 or .2 and 2001:db8:9::1 or ::2, and relays between them.
func joinByTUN(a, b *host) {
	var ends [2]*os.File
	for i, h := range []*host{a, b} {
		need(h.t, "a TUN device", h.do(func() error {
			fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
			if err != nil {
				return err
			}
			request, _ := unix.NewIfreq("tun0")
			request.SetUint16(unix.IFF_TUN) // each packet keeps its EtherType
			err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
			ends[i] = os.NewFile(uintptr(fd), "tun0")
			return err
		}))
		h.t.Cleanup(func() { _ = ends[i].Close() })
		h.assign("tun0", fmt.Sprintf("10.0.9.%d/24", i+1), fmt.Sprintf("2001:db8:9::%d/64", i+1))
	}
	for i, from := range ends {
		go func() {
			for buffer := make([]byte, 2048); ; {
				n, err := from.Read(buffer)
				if err != nil {
					return
				}
				_, _ = ends[1-i].Write(buffer[:n])
			}
		}()
	}
}

func TestLSPAndPeersRunOverTUN(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	joinByTUN(hostA, hostB)
	peers := []adjacency{{address: "10.0.9.2", local: "10.0.9.1", iface: "tun0"}, {address: "2001:db8:9::2", local: "2001:db8:9::1", iface: "tun0"}}
	// A's next hop has no neighbour entry, and B's has no address at all.
	b := startDaemon(t, hostB, writeConfig(t, oneLSP(2, "tun0", "00:00:00:00:00:00")+peersConfig(mirrored(peers))))
	a := startDaemon(t, hostA, writeConfig(t, oneLSP(1, "tun0", "10.0.9.2")+peersConfig(peers)))
	a.await(3, func(s session) bool { return s.State == "up" && len(s.Defects) == 0 })
	a.run("ping", "p", "-c", "1", "--timeout", "20s").expect(t, 0, "egress for the FEC")

	b.signal(syscall.SIGKILL)
	for _, s := range a.await(3, hasFailed) {
		if strings.Contains(s.Reason, "ARP") {
			t.Error(s.Reason)
		}
	}
}

func TestMulticastNextHopPassesTheCardsAddressFilter(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	var ends []*daemon
	for i, h := range []*host{hostA, hostB} {
		// Unlike a veth, a macvlan takes only the groups that were joined.
		need(t, "macvlan", h.LinkAdd(&netlink.Macvlan{LinkAttrs: netlink.LinkAttrs{Name: "card", ParentIndex: h.eth0.Attrs().Index}}))
		h.assign("card")
		ends = append(ends, startDaemon(t, h, writeConfig(t, oneLSP(i+1, "card", "01:00:5e:90:00:00"))))
	}
	ends[0].await(1, isUp)
}

func TestLinkRunsOnABridge(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br0"}}
	need(t, "a bridge", hostB.LinkAdd(bridge))
	must(t, hostB.LinkSetMaster(hostB.eth0, bridge))
	hostB.assign("br0", "10.0.1.2/24")
	hostA.assign("eth0", "10.0.1.1/24")
	startDaemon(t, hostB, writeConfig(t, oneLSP(2, "br0", "10.0.1.1")))
	startDaemon(t, hostA, writeConfig(t, oneLSP(1, "eth0", "10.0.1.2"))).await(1, isUp)
}

func TestLinkRecoversWhenItsInterfaceReturnsUnseenWithTheSameIndex(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	elsewhere := newHost(t)
	startDaemon(t, hostB, writeConfig(t, oneLSP(2, "eth0", "198.51.100.1")))
	a := startDaemon(t, hostA, writeConfig(t, oneLSP(1, "eth0", "198.51.100.2")))
	a.await(1, isUp)

	must(t, a.Process.Signal(syscall.SIGSTOP))
	err := errors.Join(hostA.LinkSetNsFd(hostA.eth0, int(elsewhere.ns)), elsewhere.LinkSetNsFd(hostA.eth0, int(hostA.ns)))
	hostA.assign("eth0", "198.51.100.1/24")
	must(t, errors.Join(err, a.Process.Signal(syscall.SIGCONT)))
	eventually(t, func() error {
		ping := a.run("ping", "p", "-c", "1")
		return errIf(ping.status != 0, "%s", ping.stdout)
	})
	a.await(1, isUp)
}

func TestLinkGoesByItsInterfacesName(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	rename := func(name string) {
		must(t, errors.Join(hostB.LinkSetDown(hostB.eth0), hostB.LinkSetName(hostB.eth0, name), hostB.LinkSetUp(hostB.eth0)))
	}
	peer := adjacency{address: "198.51.100.2", local: "198.51.100.1", iface: "eth0"}
	b := startDaemon(t, hostB, writeConfig(t, oneLSP(2, "core0", "198.51.100.1")+peersConfig([]adjacency{{address: peer.local, local: peer.address, iface: "core0"}})))
	a := startDaemon(t, hostA, writeConfig(t, oneLSP(1, "eth0", "198.51.100.2")+peersConfig([]adjacency{peer})))
	for range 2 {
		rename("core0")
		a.await(2, func(s session) bool { return s.State == "up" })
		rename("spare")
		b.await(2, hasLinkDown)
		a.await(2, hasFailed)
	}
}

func TestNextHopIsResolvedBehindAStrictOutputFirewall(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		allowed string
		user    *syscall.SysProcAttr
	}{
		"by netlink": {allowed: "udp sport 3503"},
		"without CAP_NET_ADMIN": {"udp dport { 3503, 3784, 4784 }", &syscall.SysProcAttr{
			Credential: &syscall.Credential{Uid: 65534, Gid: 65534}, AmbientCaps: []uintptr{unix.CAP_NET_RAW},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			hostA, hostB := twoHosts(t)
			hostA.sh("nft 'table ip strict { chain output { type filter hook output priority 0; policy drop; %s accept; }; }'", tc.allowed)
			// B needs no ARP, from which A would learn its address.
			startDaemon(t, hostB, writeConfig(t, oneLSP(2, "eth0", hostA.eth0.Attrs().HardwareAddr.String())))
			dir := scratch(t)
			must(t, os.Chmod(dir, 0o777))
			a := &daemon{socket: dir + "/sock"}
			a.process = backgroundAs(t, hostA, tc.user, "daemon", "-c", writeConfig(t, oneLSP(1, "eth0", "198.51.100.2")), "--socket", a.socket)
			a.awaitSocket()
			a.await(1, isUp)
		})
	}
}

func TestIPv6PeerIsSentToStraightWhateverTheRoute(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	hostB.assign("eth0", "2001:db8::4/64")
	peers := []adjacency{{address: "2001:db8::2", local: "2001:db8::1", iface: "eth0"}, {address: "2001:db8::4", local: "2001:db8::1", iface: "eth0"}}
	brisk := pace{100 * ms, 9}
	b := startDaemon(t, hostB, writeConfig(t, brisk.peersConfig(mirrored(peers))))
	a := startDaemon(t, hostA, writeConfig(t, brisk.peersConfig(peers)))
	b.await(2, isUp)

	hostA.routeVia("2001:db8::2/128", "2001:db8::3") // which does not exist
	time.Sleep(2 * time.Second)                      // two detection times
	b.await(2, func(s session) bool { return isUp(s) && s.Downs == 0 })

	// The same holds for a route that is there first, with a neighbour that is not resolved yet.
	a.signal(syscall.SIGKILL)
	b.signal(syscall.SIGKILL)
	must(t, hostA.NeighDel(&netlink.Neigh{LinkIndex: hostA.eth0.Attrs().Index, IP: net.ParseIP("2001:db8::2")}))
	a.start(t)
	b.start(t)
	b.await(2, isUp)
}

func TestWithoutPrivilegeLinkLocalPeerFollowsItsInterface(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	peer := adjacency{address: "fe80::2", local: "fe80::1", iface: "eth1"}
	a := withoutPrivilege(t, hostA, peersConfig([]adjacency{peer}))
	a.awaitSocket()
	startDaemon(t, hostB, writeConfig(t, peersConfig([]adjacency{peer.mirrored()})))
	for range 2 {
		a.await(1, hasLinkDown)
		joinAgain(hostA, hostB, 1)
		hostA.assign("eth1", "fe80::1/64")
		hostB.assign("eth1", "fe80::2/64")
		a.await(1, upAt(100*ms))
		eth1, err := hostA.LinkByName("eth1")
		must(t, err)
		must(t, hostA.LinkDel(eth1))
	}
}
