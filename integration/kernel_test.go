package integration

import (
	"fmt"
	"net"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// Each frame has its own fault, so the counts of drops show which the link has read.
func TestPacketSocketTakesOnlyItsOwnFramesAndTakesThemWhole(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	d := startDaemon(t, hostB, writeConfig(t, unlimitedNode("198.51.100.2", "eth0")+"  - {name: p, fec: 'ldp:192.0.2.2/32', in: {label: 100}}"))
	frame := func(to net.HardwareAddr, tag, start string, padding int) []byte {
		packet := slices.Concat(wiretest.Hex(start+"00000001 00000002 000f4240 000f4240 00000000"), make([]byte, padding))
		return wiretest.Under(fmt.Sprintf("%x 020000000001 %s 8847 000641ff", []byte(to), tag), wiretest.UDP("198.51.100.1:49152", "127.0.0.1:3784", packet))
	}
	const badVersion, noMultiplier, multipoint, unknown = "40c00318", "20c00018", "20c10318", "20c00318"
	own := hostB.eth0.Attrs().HardwareAddr
	_, err := unix.Write(hostB.packetSocket(), frame(own, "", badVersion, 0)) // outgoing
	must(t, err)
	fd := hostA.packetSocket()
	for _, f := range [][]byte{
		frame(own, "8100 0064", badVersion, 0), frame(own, "88a8 0064", badVersion, 0), frame(net.HardwareAddr{2, 0, 0, 0, 0, 9}, "", badVersion, 0),
		frame(own, "8100 e000", noMultiplier, 0), frame(own, "", multipoint, 1400), frame(own, "", unknown, 0),
	} {
		_, err := unix.Write(fd, f)
		must(t, err)
	}
	eventually(t, func() error {
		got := fmt.Sprint(d.drops())
		return errIf(got != "map[bfd-multipoint:1 bfd-no-session:1 bfd-zero-detect-mult:1]", "%s", got)
	})
}

func TestFramesThatFindTheRingFullAreCounted(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	d := startDaemon(t, hostB, writeConfig(t, unlimitedNode("198.51.100.2", "eth0")))
	must(t, d.Process.Signal(unix.SIGSTOP))
	_, err := unix.Wait4(d.Process.Pid, nil, unix.WUNTRACED, nil)
	must(t, err)
	fd, frame := hostA.packetSocket(), wiretest.Under(fmt.Sprintf("%x 020000000001 8847", []byte(hostB.eth0.Attrs().HardwareAddr)), labelledUDP("127.0.0.1:3784", 24))
	for range 20_000 {
		_, err := unix.Write(fd, frame)
		must(t, err)
	}
	must(t, d.Process.Signal(unix.SIGCONT))
	eventually(t, func() error {
		got := fmt.Sprint(d.drops())
		return errIf(got != "map[foreign-label:16384 socket-overflow:3616]", "%s", got)
	})
}
