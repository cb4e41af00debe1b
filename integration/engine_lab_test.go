package integration

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"
)

const (
	// engineDetectTime is that of every session of an engineLab.
	engineDetectTime = 900 * time.Millisecond
	// outage is long enough for every session to notice it, and for a CV packet of each.
	outage = 2500 * time.Millisecond
)

// An engineLab has sessions of every kind that the kernel takes. A is under test. B runs the loop, and judges.
type engineLab struct {
	t            *testing.T
	hostA, hostB *host
	a, b         *daemon
	// atA and atB are the sessions as they first came Up.
	atA, atB []session
}

// engineEnd returns the config of host 1 or 2. Each is the ingress of three LSPs, and the egress of the other's.
func engineEnd(self int, peers []adjacency) string {
	far := 3 - self
	peering := strings.Replace(pace{100 * ms, 9}.peersConfig(peers), "keys: []", "keys: [{id: 4, type: keyed-sha1, secret: four}]", 1)
	text := peering + fmt.Sprintf(`node: {address: 198.51.100.%[1]d, address6: "2001:db8::%[1]d"}
links: [{name: core, interface: eth0}]
accept: {from: [198.51.100.0/24, "2001:db8::/64"], multiplier: 9}
paths:
`, self)
	const monitor = "interval: 100ms, multiplier: 9"
	for _, ingress := range []int{1, 2} {
		for i, p := range []struct{ name, fec, network, keys string }{
			{"udp", fmt.Sprintf("ldp:192.0.2.10%d/32", ingress), "198.51.100.", "bootstrap: rfc5884"},
			{"udpv6", fmt.Sprintf("ldp:2001:db8:9:%d::/64", ingress), "2001:db8::", "bootstrap: rfc7759, encap: udp, key: 4"},
			{
				"gach", fmt.Sprintf("static-lsp:src=198.51.100.%d,src-tunnel=%[1]d,dst=198.51.100.%d,dst-tunnel=%[1]d,lsp=1", ingress, 3-ingress),
				"198.51.100.", "bootstrap: rfc7759, encap: gach, cv: true, key: 4, traffic_class: 5",
			},
		} {
			label := 100*ingress + i
			in := fmt.Sprintf("in: {label: %d}", label)
			out := fmt.Sprintf("out: {link: core, next_hop: '%s%d', labels: [%d]}", p.network, far, label)
			sides := []string{in, out}
			if ingress == self {
				sides = []string{out + ", monitor: {" + monitor + ", " + p.keys + "}", in}
			}
			if p.name != "gach" {
				sides = sides[:1]
			}
			text += fmt.Sprintf("  - {name: %s-from%d, fec: '%s', %s}\n", p.name, ingress, p.fec, strings.Join(sides, ", "))
		}
	}
	return text
}

// newEngineLab returns when the kernel has all of A's sessions.
func newEngineLab(t *testing.T, restartTime time.Duration) *engineLab {
	t.Helper()
	l := &engineLab{t: t}
	l.hostA, l.hostB = twoHosts(t)
	peers := everyAdjacency(l.hostA, l.hostB)
	l.hostA.sh("ethtool -K eth0 tx off") // so that B sees the checksums
	l.b = startDaemon(t, l.hostB, writeConfig(t, "engine: loop\n"+engineEnd(2, mirrored(peers))))
	l.a = startDaemon(t, l.hostA, writeConfig(t, fmt.Sprintf("engine: kernel\nstate_dir: state\nrestart_time: %v\n%s", restartTime, engineEnd(1, peers))))
	const lsps = 6
	l.atA, l.atB = l.settle(len(peers)+lsps, "kernel")
	return l
}

// settle waits for B first. Until B has the final timers, a Poll may yet take a session of A back to the loop.
func (l *engineLab) settle(n int, engine string) (atA, atB []session) {
	l.t.Helper()
	atB = l.b.await(n, runsIn("loop"))
	return l.a.await(n, runsIn(engine)), atB
}

func runsIn(engine string) func(session) bool {
	return func(s session) bool {
		return isUp(s) && s.DetectTime == int(engineDetectTime.Microseconds()) && s.Engine == engine
	}
}

// expectNoDown wants A's sessions in that engine, and those of both ends to be the first ones and never to have been Down.
func (l *engineLab) expectNoDown(engine string) {
	l.t.Helper()
	first := slices.Concat(l.atA, l.atB)
	for i, s := range slices.Concat(l.settle(len(l.atA), engine)) {
		if s.Downs != 0 || s.Local != first[i].Local || s.Remote != first[i].Remote {
			l.t.Errorf("%+v\nwas %+v", s, first[i])
		}
	}
}

// pause stops the process until resume is called, or the test ends.
func (p *process) pause() (resume func()) {
	p.t.Helper()
	must(p.t, p.Process.Signal(syscall.SIGSTOP))
	_, err := unix.Wait4(p.Process.Pid, nil, unix.WUNTRACED, nil)
	must(p.t, err)
	resume = func() { _ = p.Process.Signal(syscall.SIGCONT) }
	p.t.Cleanup(resume)
	return resume
}

// expectKernelAlone pauses A, so that only the kernel can keep its sessions Up.
func (l *engineLab) expectKernelAlone() {
	l.t.Helper()
	resume := l.a.pause()
	time.Sleep(outage)
	resume()
	l.expectNoDown("kernel")
}

// killA waits for the store first, which is always a moment behind.
func (l *engineLab) killA() {
	l.t.Helper()
	eventually(l.t, func() error {
		files, _ := filepath.Glob(filepath.Join(filepath.Dir(l.a.config), "state", "*"))
		var stored []byte
		for _, file := range files {
			text, _ := os.ReadFile(file)
			stored = append(stored, text...)
		}
		i := slices.IndexFunc(l.atA, func(s session) bool { return !bytes.Contains(stored, fmt.Append(nil, s.Local)) })
		return errIf(i >= 0, "session %d is not stored", i)
	})
	l.a.signal(syscall.SIGKILL)
}

// arrivals returns the MPLS and UDP packets that come in by an interface within a time from now.
func (h *host) arrivals(iface string, d time.Duration) (all []gopacket.Packet) {
	h.t.Helper()
	link, err := h.LinkByName(iface)
	must(h.t, err)
	there := *h
	there.eth0 = link
	fd, buffer := there.packetSocket(), make([]byte, 2048)
	for end := time.Now().Add(d); time.Now().Before(end); {
		n, from, err := unix.Recvfrom(fd, buffer, 0)
		if err != nil || from.(*unix.SockaddrLinklayer).Pkttype == unix.PACKET_OUTGOING {
			continue
		}
		if p := gopacket.NewPacket(buffer[:n], layers.LayerTypeEthernet, gopacket.Default); p.Layer(layers.LayerTypeMPLS) != nil || p.Layer(layers.LayerTypeUDP) != nil {
			all = append(all, p)
		}
	}
	return all
}

// awaitSilenceOfA waits for a time without a packet that is longer than any interval.
func (l *engineLab) awaitSilenceOfA() {
	l.t.Helper()
	eventually(l.t, func() error {
		n := len(l.hostB.arrivals("eth0", 1200*ms))
		return errIf(n > 0, "A still sends: %d packets", n)
	})
}

// clocks returns the shaped end of each engine's veth pair.
func (h *host) clocks() (names []string) {
	h.t.Helper()
	links, err := h.LinkList()
	must(h.t, err)
	for _, link := range links {
		if name := link.Attrs().Name; strings.HasPrefix(name, "lspoam") && strings.HasSuffix(name, "a") {
			names = append(names, name)
		}
	}
	return names
}

// expectNoEngine wants a host of twoHosts to have no interface, qdisc or filter but its own.
func (h *host) expectNoEngine() {
	h.t.Helper()
	all := h.tool("ip", "-brief link") + h.tool("tc", "qdisc show") + h.tool("tc", "filter show dev eth0 ingress") + h.tool("tc", "filter show dev lo ingress")
	if slices.ContainsFunc([]string{"lspoam", "clsact", "tbf", "filter"}, func(word string) bool { return strings.Contains(all, word) }) {
		h.t.Errorf("left behind:\n%s", all)
	}
}
