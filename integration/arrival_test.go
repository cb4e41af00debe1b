package integration

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// The replies hold the Interface and Label Stack TLV of RFC 8029 section 3.7.
func TestReplyNamesTheAddressOfTheInterfaceThatTheRequestCameBy(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	lo := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}
	for text, iface := range map[string]netlink.Link{"192.0.2.1/32": lo, "2001:db8:1::1/128": lo, "198.51.100.9/24": hostA.eth0} {
		address, err := netlink.ParseAddr(text)
		must(t, err)
		must(t, hostA.AddrAdd(iface, address))
	}
	startDaemon(t, hostA, writeConfig(t, `
node: {address: 192.0.2.1, address6: "2001:db8:1::1"}
links: [{name: core, interface: eth0}]
accept: {from: [198.51.100.2, "2001:db8::2"]}
paths: [{name: lsp, fec: "ldp:192.0.2.1/32", in: {label: 100}}]`))
	fd := hostB.packetSocket()
	const (
		request    = "0001 0000 01 02 0000 00000001 00000001 00000000 00000000 00000000 00000000 0001 000c 0001 0005 c0000201 20000000"
		anyRouter  = "0014 0010 05dc 02 02 e0000002 00000000 0000 0000"
		anyRouter6 = "0014 001c 05dc 04 02 ff020000000000000000000000000002 00000000 0000 0000"
		secondary  = "0014 0018 05dc 01 02 c0000201 c6336409 0000 0008 0002 0004 00064103"
	)
	for _, c := range []struct{ from, to, mapping, want string }{
		{"198.51.100.2:1024", "127.0.0.1:3503", anyRouter, "0007 0010 01000000 c0000201 c6336401 000641ff"},
		{"198.51.100.2:1025", "127.0.0.1:3503", secondary, "0007 0010 01000000 c0000201 c6336409 000641ff"},
		{"[2001:db8::2]:1024", "[::1]:3503", anyRouter6, "0007 0028 03000000 20010db8000100000000000000000001 20010db8000000000000000000000001 000641ff"},
	} {
		var conn *net.UDPConn
		must(t, hostB.do(func() (err error) {
			conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(c.from)))
			return err
		}))
		t.Cleanup(func() { _ = conn.Close() })
		_, err := unix.Write(fd, wiretest.Under(fmt.Sprintf("%x %x 8847 000641ff", hostA.mac(), hostB.mac()), wiretest.UDP(c.from, c.to, wiretest.Hex(request+c.mapping))))
		must(t, err)
		must(t, conn.SetReadDeadline(time.Now().Add(patience)))
		reply := make([]byte, 1500)
		n, err := conn.Read(reply)
		must(t, err)
		if !bytes.HasSuffix(reply[:n], wiretest.Hex(c.want)) {
			t.Errorf("from %s: %x, want %s", c.from, reply[:n], c.want)
		}
	}
}
