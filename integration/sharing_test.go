package integration

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// sendDown sends n packets that say Down, from a connected socket, which it returns.
func (h *host) sendDown(address string, port uint16, your uint32, n int) (c *net.UDPConn) {
	h.t.Helper()
	must(h.t, h.do(func() (err error) {
		c, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(address), port)))
		return err
	}))
	h.t.Cleanup(func() { _ = c.Close() })
	for range n {
		_, err := c.Write(wiretest.Hex(fmt.Sprintf("2040 0318 00000009 %08x 000f4240 000f4240 00000000", your)))
		must(h.t, err)
	}
	return c
}

// hold binds a port on all addresses, as a BFD daemon does.
func (h *host) hold(port uint16) (c *net.UDPConn) {
	h.t.Helper()
	must(h.t, h.do(func() (err error) {
		c, err = net.ListenUDP("udp", &net.UDPAddr{Port: int(port)})
		return err
	}))
	h.t.Cleanup(func() { _ = c.Close() })
	return c
}

func readWithin(c *net.UDPConn, d time.Duration) error {
	_ = c.SetReadDeadline(time.Now().Add(d))
	_, err := c.Read(make([]byte, 64))
	return err
}

// sharingNode has an LSP each way, whose return packets are routed to node.address.
const sharingNode = `
node: {address: 198.51.100.%[1]d, address6: "2001:db8::%[1]d"}
links: [{name: core, interface: eth0}]
accept: {from: [198.51.100.0/24, "2001:db8::/64"], multiplier: 20, return_port: %[3]d}
paths:
  - {name: in4, fec: "ldp:192.0.2.%[1]d/32", in: {label: 104}}
  - {name: in6, fec: "ldp:2001:db8:1::%[1]d/128", in: {label: 106}}
  - {name: out4, fec: "ldp:192.0.2.%[2]d/32", out: {link: core, next_hop: 198.51.100.%[2]d, labels: [104]}, monitor: {multiplier: 20}}
  - {name: out6, fec: "ldp:2001:db8:1::%[2]d/128", out: {link: core, next_hop: 198.51.100.%[2]d, labels: [106]}, monitor: {multiplier: 20}}
`

// Each host runs both daemons. The other starts first on one, and last on the other.
func TestHostIsSharedWithAnotherBFDDaemon(t *testing.T) {
	t.Parallel()
	for name, newSpeaker := range map[string]func(*host, []adjacency) speaker{
		"BIRD": func(h *host, sessions []adjacency) speaker { return newBIRD(h, sessions) },
		"FRR":  func(h *host, sessions []adjacency) speaker { return newBFDD(h, sessions) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			hostA, hostB := twoHosts(t)
			all := everyAdjacency(hostA, hostB)
			ours, theirs := all[2:], all[:2:2]
			theirs = append(theirs, adjacency{address: "198.51.100.2", local: "192.0.2.1"}, adjacency{address: "2001:db8:1::2", local: "2001:db8::1"})
			otherA, otherB := newSpeaker(hostA, theirs), newSpeaker(hostB, mirrored(theirs))

			otherA.start()
			a := startDaemon(t, hostA, writeConfig(t, fmt.Sprintf(sharingNode, 1, 2, bfd.PortMultihop)+peersConfig(ours)))
			b := startDaemon(t, hostB, writeConfig(t, fmt.Sprintf(sharingNode, 2, 1, bfd.PortSingleHop)+peersConfig(mirrored(ours))))
			otherB.start()
			expectSteady := func() {
				t.Helper()
				for _, d := range []*daemon{a, b} {
					d.await(len(ours)+4, func(s session) bool { return upAt(100*time.Millisecond)(s) && s.Downs == 0 })
				}
				for _, other := range []speaker{otherA, otherB} {
					awaitUp(t, other, len(theirs))
					if _, downs := other.count(); downs != 0 {
						t.Errorf("%s went down %d times", name, downs)
					}
				}
			}
			expectSteady()
			time.Sleep(2500 * time.Millisecond) // more than a detection time
			expectSteady()
		})
	}
}

func TestEveryPacketReachesBothProgramsAndNoneDrawsAnICMPError(t *testing.T) {
	t.Parallel()
	const burst = 50
	hostA, hostB := twoHosts(t)
	d := startDaemon(t, hostA, writeConfig(t, `node: {address: 198.51.100.1, address6: "2001:db8::1"}`))
	if strings.Contains(d.printed(), "ICMP") {
		need(t, "nftables in the kernel", errors.New(d.printed()))
	}
	addresses, ports, sent := []string{"198.51.100.1", "2001:db8::1"}, []uint16{bfd.PortSingleHop, bfd.PortMultihop}, 0
	// Without a limit, the error about another port shows that there was time for one.
	must(t, hostA.do(func() error {
		return errors.Join(os.WriteFile("/proc/sys/net/ipv4/icmp_ratemask", []byte("0"), 0), os.WriteFile("/proc/sys/net/ipv6/icmp/ratelimit", []byte("0"), 0))
	}))
	expectRefused := func(address string, port uint16) {
		t.Helper()
		if err := readWithin(hostB.sendDown(address, port, 0, 1), patience); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("%s port %d: %v", address, port, err)
		}
	}
	for _, port := range ports {
		for _, address := range addresses {
			c := hostB.sendDown(address, port, 0, 1)
			expectRefused(address, port+1)
			if err := readWithin(c, time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("%s port %d: %v", address, port, err)
			}
		}
		other := hostA.hold(port)
		for _, address := range addresses {
			hostB.sendDown(address, port, 0, burst)
			for range burst {
				must(t, readWithin(other, patience))
			}
			sent += 1 + burst
		}
		must(t, other.Close())
	}
	d.awaitDrops("bfd-no-session", sent)

	d.signal(syscall.SIGKILL) // which leaves no rule behind
	expectRefused(addresses[0], bfd.PortSingleHop)
}

// withoutPrivilege starts a daemon as nobody.
func withoutPrivilege(t *testing.T, h *host, config string) *daemon {
	t.Helper()
	dir := scratch(t)
	must(t, os.Chmod(dir, 0o777))
	d := &daemon{socket: filepath.Join(dir, "sock")}
	nobody := &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	d.process = backgroundAs(t, h, nobody, "daemon", "-c", writeConfig(t, config), "--socket", d.socket)
	return d
}

func TestWithoutPrivilegePeersHoldTheirPorts(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	sessions := everyAdjacency(hostA, hostB)
	held := hostA.hold(bfd.PortMultihop)
	late := withoutPrivilege(t, hostA, peersConfig(sessions))
	if status := late.signal(0); status != 1 || !strings.Contains(late.printed(), "192.0.2.1:4784 is already in use, and sharing the BFD ports needs the privilege CAP_NET_RAW") {
		t.Errorf("status %d: %s", status, late.printed())
	}
	must(t, held.Close())

	withoutPrivilege(t, hostA, peersConfig(sessions))
	withoutPrivilege(t, hostB, "peers: [{address: 127.0.0.2, local: 127.0.0.3, multiplier: 20}]")
	b := withoutPrivilege(t, hostB, peersConfig(append(mirrored(sessions), adjacency{address: "127.0.0.3", local: "127.0.0.2", iface: "lo"})))
	b.awaitSocket()
	b.await(len(sessions)+1, upAt(100*time.Millisecond))
}
