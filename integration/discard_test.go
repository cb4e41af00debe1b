package integration

import (
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestReasonNamesTheZeroChecksumOfAnIPv6Peer(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	peer := adjacency{address: "2001:db8::2", local: "2001:db8::1", iface: "eth0"}
	d := startDaemon(t, hostA, writeConfig(t, peersConfig([]adjacency{peer})))

	var fd int
	must(t, hostB.do(func() (err error) {
		fd, err = unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	t.Cleanup(func() { _ = unix.Close(fd) })
	must(t, unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_NO_CHECK6_TX, 1))
	must(t, unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, 255))
	down := wiretest.Hex("2040 03 18 80000001 00000000 000f4240 000f4240 00000000")
	to := &unix.SockaddrInet6{Port: bfd.PortSingleHop, Addr: netip.MustParseAddr(peer.local).As16()}

	d.await(1, func(s session) bool {
		must(t, unix.Sendto(fd, down, 0, to))
		return s.State == "down" && s.Remote == 0 && strings.Contains(s.Reason, "UDP checksum is 0")
	})
}
