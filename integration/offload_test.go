package integration

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// sh runs a shell command on the host. The test needs the program that it starts with.
func (h *host) sh(format string, args ...any) {
	h.t.Helper()
	_, err := exec.LookPath(strings.Fields(format)[0])
	need(h.t, strings.Fields(format)[0], err)
	must(h.t, h.do(func() error {
		c := exec.Command("sh", "-ec", fmt.Sprintf(format, args...))
		printed, err := c.CombinedOutput()
		return errIf(err != nil, "%v: %v: %s", c, err, printed)
	}))
}

// mergeOnArrival turns on a feature of GRO at a. A veth uses GRO only for a sender without TSO, and
// the timeout makes it wait for more packets, as a network card does.
func mergeOnArrival(a, b *host, feature string) {
	a.sh("ethtool -K eth0 gro on %s on", feature)
	a.sh("unshare -m sh -ec 'mount -t sysfs sysfs /sys; echo 500000 > /sys/class/net/eth0/gro_flush_timeout'")
	b.sh("ethtool -K eth0 tso off tx-udp-segmentation off tx off")
}

// sendTogether sends copies of a message in one call, so that they arrive together.
func (h *host) sendTogether(to string, message []byte, copies int) {
	h.t.Helper()
	must(h.t, h.do(func() error {
		c, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(to)))
		if err != nil {
			return err
		}
		defer func() { _ = c.Close() }()
		raw, _ := c.SyscallConn()
		_ = raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, len(message)) })
		if err == nil {
			_, err = c.Write(bytes.Repeat(message, copies))
		}
		return err
	}))
}

var groFeatures = []string{"rx-udp-gro-forwarding", "rx-gro-list"}

func TestGROTakesNoSessionDown(t *testing.T) {
	for _, feature := range groFeatures {
		t.Run(feature, func(t *testing.T) {
			hostA, hostB := twoHosts(t)
			mergeOnArrival(hostA, hostB, feature)
			configA, configB := overEth0(load{200, 100 * ms}, "bootstrap: draft01, timers: ping, multiplier: 9", false).configs(t)
			startDaemon(t, hostB, configB)
			a := startDaemon(t, hostA, configA)
			a.await(200, isUp)
			time.Sleep(2 * time.Second) // two detection times
			a.await(200, func(s session) bool { return isUp(s) && s.Downs == 0 })
		})
	}
}

func TestEachMergedDatagramIsReadOnEveryKindOfSocket(t *testing.T) {
	t.Parallel()
	const copies = 20
	forNoSession := wiretest.Hex("20400318 00000009 00000007 000f4240 000f4240 00000000")
	for _, feature := range append([]string{"segmentation-left-undone"}, groFeatures...) {
		t.Run(feature, func(t *testing.T) {
			t.Parallel()
			hostA, hostB := twoHosts(t)
			if strings.HasPrefix(feature, "rx-") {
				mergeOnArrival(hostA, hostB, feature)
			}
			// This makes B send as the router before an egress does, once it has popped the label.
			hostB.sh("sysctl -w net.ipv4.conf.eth0.route_localnet=1; ip address del 127.0.0.1/8 dev lo; ip route add 127.0.0.9 via 198.51.100.1")
			a := startDaemon(t, hostA, writeConfig(t, `
node: {address: 198.51.100.1, address6: "2001:db8::1"}
links: [{name: ring, interface: eth0}, {name: udp, udp: "198.51.100.1:6635"}]`))
			for i, to := range []string{"198.51.100.1:4784", "[2001:db8::1]:4784", "127.0.0.9:3784"} {
				hostB.sendTogether(to, forNoSession, copies)
				a.awaitDrops("bfd-no-session", (i+1)*copies)
			}
			hostB.sendTogether("198.51.100.1:6635", wiretest.Under("0000d101 10000022", forNoSession), copies)
			a.awaitDrops("bfd-no-session", 4*copies)
		})
	}
}
