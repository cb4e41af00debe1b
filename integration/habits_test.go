package integration

import (
	"fmt"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// The kernel, not a simulation, deals with the tag and with the bytes after the packet.
func TestRoutersFramesMayBeTaggedAndPadded(t *testing.T) {
	t.Parallel()
	const priorityTag, trailer = "8100 e000", "0badf00d"
	hostA, hostB := twoHosts(t)
	d := startDaemon(t, hostA, writeConfig(t, `
node: {address: 198.51.100.1}
links: [{name: core, interface: eth0}]
accept: {from: [198.51.100.2]}
paths: [{name: lsp, fec: "ldp:192.0.2.1/32", in: {label: 100}}]
peers: [{address: 198.51.100.2, local: 198.51.100.1}]`))
	fd := hostB.packetSocket()
	send := func(header string, packet []byte) {
		_, err := unix.Write(fd, slices.Concat(hostA.eth0.Attrs().HardwareAddr, hostB.eth0.Attrs().HardwareAddr, wiretest.Hex(priorityTag+header), packet, wiretest.Hex(trailer)))
		must(t, err)
	}
	const ipv4, label100 = "0800", "8847 000641ff"
	send(label100, wiretest.UDP("198.51.100.2:1024", "127.0.0.1:3503", wiretest.Hex(
		fmt.Sprintf("0001 0000 0101 0000 %048x 0001 000c 0001 0005 c0000201 20000000 000f 0004 80000001", 0))))
	all := d.await(2, func(s session) bool { return s.State == "down" })
	init := func(s session) []byte { // good for 255 s
		return wiretest.Hex(fmt.Sprintf("2080 ff18 80000001 %08x 000f4240 000f4240 00000000", s.Local))
	}

	damaged := wiretest.OneHopUDP("198.51.100.2:49152", "198.51.100.1:3784", init(all[0]))
	damaged[len(damaged)-1]++
	send(ipv4, damaged)
	d.awaitDrops("udp-checksum", 1)

	send(ipv4, wiretest.OneHopUDP("198.51.100.2:1024", "198.51.100.1:3784", init(all[0])))
	send(label100, wiretest.UDP("198.51.100.2:49152", "127.0.0.1:3784", init(all[1])))
	d.await(2, func(s session) bool { return s.State == "up" })
}
