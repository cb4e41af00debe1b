package firewall

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/test/namespace"
)

// refused reports whether a datagram to a closed port brings port unreachable within wait.
func refused(t *testing.T, address string, port uint16, wait time.Duration) bool {
	t.Helper()
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(address), port)))
	namespace.Need(t, "loopback in both IP versions", err)
	defer func() { _ = conn.Close() }()
	if _, err := conn.Write([]byte{0}); err != nil {
		t.Fatal(err)
	}
	_ = conn.SetReadDeadline(time.Now().Add(wait))
	_, err = conn.Read(make([]byte, 1))
	return errors.Is(err, unix.ECONNREFUSED)
}

func TestPortUnreachablesForBFDAreDroppedUntilTheSocketCloses(t *testing.T) {
	namespace.Run(t, func() {
		namespace.Need(t, "loopback", netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}))
		_, err := new(nftables.Conn).ListTables()
		namespace.Need(t, "nftables", err)
		socket, err := DropPortUnreachables()
		if errors.Is(err, unix.EOPNOTSUPP) {
			namespace.Need(t, "nftables of Linux 5.12", err)
		} else if err != nil {
			t.Fatal(err)
		}
		for _, address := range []string{"127.0.0.1", "::1"} {
			for _, port := range []uint16{bfd.PortSingleHop, bfd.PortMultihop} {
				if refused(t, address, port, 50*time.Millisecond) {
					t.Errorf("%s answers for port %d", address, port)
				}
			}
			if !refused(t, address, bfd.PortSingleHop+1, time.Minute) {
				t.Errorf("%s does not answer for another port", address)
			}
		}

		// Closing sends nothing to the kernel, so it is the same as the death of the process.
		_ = socket.Close()
		if tables, err := new(nftables.Conn).ListTables(); err != nil || len(tables) > 0 {
			t.Errorf("%d tables are left: %v", len(tables), err)
		}
	})
}
