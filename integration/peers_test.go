package integration

import (
	"fmt"
	"maps"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
)

// assign gives an interface more addresses, and brings it up.
func (h *host) assign(iface string, prefixes ...string) {
	h.t.Helper()
	l, err := h.LinkByName(iface)
	must(h.t, err)
	for _, prefix := range prefixes {
		address, err := netlink.ParseAddr(prefix)
		must(h.t, err)
		address.Flags = unix.IFA_F_NODAD
		must(h.t, h.AddrAdd(l, address))
	}
	must(h.t, h.LinkSetUp(l))
}

func (h *host) routeVia(prefix, gateway string) {
	h.t.Helper()
	to, err := netlink.ParseIPNet(prefix)
	must(h.t, err)
	must(h.t, h.RouteAdd(&netlink.Route{Dst: to, Gw: net.ParseIP(gateway)}))
}

// joinAgain adds the veth ethN, with 10.0.N.1 and .2.
func joinAgain(a, b *host, n int) adjacency {
	name := fmt.Sprint("eth", n)
	must(a.t, a.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: name, TxQLen: -1}, PeerName: name, PeerNamespace: netlink.NsFd(b.ns)}))
	added := adjacency{address: fmt.Sprintf("10.0.%d.2", n), local: fmt.Sprintf("10.0.%d.1", n), iface: name}
	a.assign(name, added.local+"/24")
	b.assign(name, added.address+"/24")
	return added
}

// everyAdjacency prepares twoHosts for a session of each kind, and returns them as a sees them.
func everyAdjacency(a, b *host) []adjacency {
	for i, h := range []*host{a, b} {
		own, far := i+1, 2-i
		h.assign("eth0", fmt.Sprintf("fe80::%d/64", own))
		h.assign("lo", fmt.Sprintf("192.0.2.%d/32", own), fmt.Sprintf("2001:db8:1::%d/128", own))
		h.routeVia(fmt.Sprintf("192.0.2.%d/32", far), fmt.Sprint("198.51.100.", far))
		h.routeVia(fmt.Sprintf("2001:db8:1::%d/128", far), fmt.Sprint("2001:db8::", far))
	}
	return []adjacency{
		{address: "198.51.100.2", local: "198.51.100.1", iface: "eth0"},
		{address: "2001:db8::2", local: "2001:db8::1", iface: "eth0"},
		{address: "fe80::2", local: "fe80::1", iface: "eth0"},
		{address: "192.0.2.2", local: "192.0.2.1"},
		{address: "2001:db8:1::2", local: "2001:db8:1::1"},
	}
}

// upAt wants a session Up, at that interval and a multiplier of 20.
func upAt(interval time.Duration) func(session) bool {
	return func(s session) bool {
		return s.State == "up" && len(s.Defects) == 0 && s.DetectTime == int(20*interval.Microseconds())
	}
}

// meet takes the daemon and another implementation through a session's whole life.
// more runs while all sessions are Up at 100 ms, and must leave them so.
func meet(t *testing.T, h *host, sessions []adjacency, other speaker, more func(*daemon)) {
	n := len(sessions)
	d := startDaemon(t, h, writeConfig(t, peersConfig(sessions)))
	other.start()
	d.await(n, upAt(100*time.Millisecond))
	awaitUp(t, other, n)

	other.setInterval(120 * time.Millisecond)
	d.await(n, upAt(120*time.Millisecond))
	other.setInterval(100 * time.Millisecond)
	d.await(n, func(s session) bool { return upAt(100*time.Millisecond)(s) && s.Downs == 0 && s.Role == "peer" })
	if _, downs := other.count(); downs != 0 {
		t.Errorf("%d downs during the Polls", downs)
	}
	more(d)

	other.kill()
	d.await(n, func(s session) bool { return hasFailed(s) && s.Defects[0] == "loss-of-continuity" && s.Remote == 0 })
	other.start()
	d.await(n, upAt(100*time.Millisecond))

	d.signal(syscall.SIGKILL)
	awaitUp(t, other, 0)
	d.start(t)
	d.await(n, upAt(100*time.Millisecond))
	awaitUp(t, other, n)

	// Only a peer that has taken the AdminDown gives this diagnostic.
	h.awaitFromEach(sessions, func() { d.signal(syscall.SIGTERM) }, func(p *layers.BFD) bool {
		return p.State == layers.BFDStateDown && p.Diagnostic == layers.BFDDiagnosticNeighborSignalDown
	})
}

// awaitFromEach does something, and waits until each peer has then sent a good packet.
func (h *host) awaitFromEach(sessions []adjacency, cause func(), good func(*layers.BFD) bool) {
	h.t.Helper()
	fd, buffer := h.packetSocket(), make([]byte, 2048)
	must(h.t, unix.Bind(fd, &unix.SockaddrLinklayer{})) // all interfaces
	waiting := make(map[string]bool)
	for _, a := range sessions {
		waiting[a.address] = true
	}
	cause()
	for deadline := time.Now().Add(patience); len(waiting) > 0; {
		if time.Now().After(deadline) {
			h.t.Fatalf("no such packet came from %v", slices.Collect(maps.Keys(waiting)))
		}
		n, _ := unix.Read(fd, buffer)
		packet := gopacket.NewPacket(buffer[:max(n, 0)], layers.LayerTypeEthernet, gopacket.Default)
		var p layers.BFD
		if udp := packet.TransportLayer(); udp != nil && p.DecodeFromBytes(udp.LayerPayload(), gopacket.NilDecodeFeedback) == nil && good(&p) {
			delete(waiting, packet.NetworkLayer().NetworkFlow().Src().String())
		}
	}
}

func TestPeersMeetBIRDInEveryAuthType(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	sessions := everyAdjacency(hostA, hostB)
	for typ := bfd.SimplePassword; typ <= bfd.MeticulousKeyedSHA1; typ++ {
		keyed := joinAgain(hostA, hostB, int(typ))
		keyed.auth = typ.String()
		sessions = append(sessions, keyed)
	}
	meet(t, hostA, sessions, newBIRD(hostB, mirrored(sessions)), func(d *daemon) {
		for reason := range d.drops() {
			if strings.HasPrefix(reason, "bfd-") {
				t.Errorf("BIRD's packets were dropped: %v", d.drops())
			}
		}
	})
}

func TestPeersMeetFRR(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	sessions := everyAdjacency(hostA, hostB)
	frr := newBFDD(hostB, mirrored(sessions))
	meet(t, hostA, sessions, frr, func(d *daemon) {
		frr.set("shutdown")
		d.await(len(sessions), func(s session) bool {
			return s.State == "down" && slices.Equal(s.Defects, []string{"remote-admin-down"}) && strings.Contains(s.Reason, "the peer was taken down administratively")
		})
		frr.set("no shutdown")
		d.await(len(sessions), upAt(100*time.Millisecond))
	})
}

func TestSingleHopKeepsToItsInterfaceAndWantsTTL255(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	sessions := everyAdjacency(hostA, hostB)[:2]
	detour := joinAgain(hostA, hostB, 1)
	hostA.assign("eth1", "2001:db8:2::1/64")
	hostB.assign("eth1", "2001:db8:2::2/64")
	hostA.routeVia("198.51.100.2/32", detour.address)
	hostA.routeVia("2001:db8::2/128", "2001:db8:2::2")
	for _, h := range []*host{hostA, hostB} {
		const loose = "2" // a namespace inherits the machine's setting
		must(t, h.do(func() error { return os.WriteFile("/proc/sys/net/ipv4/conf/all/rp_filter", []byte(loose), 0) }))
	}
	a := startDaemon(t, hostA, writeConfig(t, peersConfig(sessions)))
	b := startDaemon(t, hostB, writeConfig(t, peersConfig(mirrored(sessions))))
	a.await(2, upAt(100*time.Millisecond))
	far := b.await(2, upAt(100*time.Millisecond))

	for i, s := range sessions {
		hostB.sendDown(s.local, bfd.PortSingleHop, 0, 1)              // by eth0, with the usual TTL of 64
		hostA.sendDown(s.address, bfd.PortSingleHop, far[i].Local, 1) // by eth1
	}
	a.awaitDrops("bfd-ttl", 2)
	b.awaitDrops("bfd-wrong-interface", 2)
	for _, s := range slices.Concat(a.sessions(), b.sessions()) {
		if s.Downs != 0 {
			t.Errorf("%+v", s)
		}
	}
}

func (d *daemon) awaitDrops(reason string, n int) {
	d.t.Helper()
	eventually(d.t, func() error {
		if drops := d.drops(); drops[reason] != fmt.Sprint(n) {
			return fmt.Errorf("%v, want %d of %s", drops, n, reason)
		}
		return nil
	})
}

func TestPeerWithoutItsInterfaceOrAddressIsExplained(t *testing.T) {
	t.Parallel()
	h, _ := twoHosts(t)
	for peer, want := range map[string]string{
		"local: 198.51.100.1, interface: nosuch0": "there is no interface nosuch0",
		"local: 198.51.100.9":                     "no interface has the address 198.51.100.9",
	} {
		d := startDaemon(t, h, writeConfig(t, "peers: [{address: 198.51.100.2, "+peer+"}]"))
		d.await(1, func(s session) bool { return s.Reason == want })
		d.signal(syscall.SIGTERM)
	}
	d := startDaemon(t, h, writeConfig(t, peersConfig([]adjacency{{address: "198.51.100.2", local: "198.51.100.9"}, {address: "2001:db8::2", local: "2001:db8::9"}})))
	d.await(2, func(s session) bool { return strings.Contains(s.Reason, "check that this host has the address") })
}

func TestPeersExampleRunsAgainstItsMirrorImage(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	everyAdjacency(hostA, hostB)
	example, err := os.ReadFile("../configs/peers.yaml")
	must(t, err)
	a := startDaemon(t, hostA, "../configs/peers.yaml")
	startDaemon(t, hostB, writeConfig(t, strings.NewReplacer("address:", "local:", "local:", "address:").Replace(string(example))))
	a.await(3, isUp)
	a.run("show").expect(t, 0, "fe80::2%eth0", "peer", "ip:192.0.2.2")
	a.run("ping", "192.0.2.2").expect(t, 1, "no outgoing side")
	a.run("teardown", "192.0.2.2").expect(t, 0)
	a.await(2, isUp)
}
