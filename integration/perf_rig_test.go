package integration

import (
	"context"
	"fmt"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
)

// A load is a number of sessions at one interval, with a multiplier of 3.
type load struct {
	sessions int
	interval time.Duration
}

func (l load) String() string { return fmt.Sprintf("%d × %g ms", l.sessions, inMS(l.interval)) }

// shortened is l, or in the short form a load that any machine carries.
func (l load) shortened() load {
	return scaled(l, load{max(l.sessions/100, 2), max(l.interval, 100*ms)})
}

// An end is one of the two processes of a rig.
type end struct {
	host *host
	pid  int
	// count returns how many sessions are Up, and how often one has left Up.
	count  func() (up, downs int)
	daemon *daemon // nil unless it is lspoam
	// killAndStart sends SIGKILL, and starts the program again at once.
	killAndStart func() (pid int)
	onKernel     bool // it runs lspoam's kernel engine
}

// A rig is two copies of a program, in two namespaces with a veth between them.
type rig [2]end

// A contender starts a rig, which lasts until t ends.
type contender struct {
	name  string
	start func(t *testing.T, l load) rig
}

var (
	withBIRD = onAdjacencies("BIRD", func(h *host, all []adjacency, p pace) end {
		b := newBIRD(h, all)
		b.pace = p
		b.start()
		return end{host: h, pid: b.running.Process.Pid, count: b.count, killAndStart: func() int {
			b.kill()
			b.start()
			return b.running.Process.Pid
		}}
	})
	withFRR = onAdjacencies("FRR", func(h *host, all []adjacency, p pace) end {
		const shortest = 10 * ms // that bfdd can be given
		f := newBFDD(h, all)
		f.pace = pace{max(p.interval, shortest), p.multiplier}
		f.start()
		return end{host: h, pid: f.running.Process.Pid, count: f.count, killAndStart: func() int {
			f.kill()
			f.start()
			return f.running.Process.Pid
		}}
	})
	withPeers = onAdjacencies("lspoam, IP", func(h *host, all []adjacency, p pace) end {
		return startDaemon(h.t, h, writeConfig(h.t, p.peersConfig(all))).end()
	})
	withLSPs   = onLSPs("lspoam, LSPs", "", true)
	withSHA1   = onLSPs("lspoam, LSPs with SHA1", "key: 5", true)
	withRouted = onLSPs("lspoam, LSPs with a routed return", "", false)
)

// onAdjacencies gives each single-hop session its own two addresses.
func onAdjacencies(name string, start func(*host, []adjacency, pace) end) contender {
	return contender{name, func(t *testing.T, l load) rig {
		a, b := twoHosts(t)
		var all []adjacency
		for i := range l.sessions {
			s := adjacency{address: fmt.Sprintf("10.2.%d.%d", i/250, i%250+1), local: fmt.Sprintf("10.1.%d.%d", i/250, i%250+1), iface: "eth0"}
			a.adjoin(s, b)
			b.adjoin(s.mirrored(), a)
			all = append(all, s)
		}
		p := pace{l.interval, 3}
		return rig{start(a, all, p), start(b, mirrored(all), p)}
	}}
}

// adjoin adds a permanent neighbour, since the kernel keeps only about a thousand others.
func (h *host) adjoin(s adjacency, far *host) {
	must(h.t, h.AddrAdd(h.eth0, &netlink.Addr{IPNet: &net.IPNet{IP: net.ParseIP(s.local), Mask: net.CIDRMask(8, 32)}}))
	must(h.t, h.NeighSet(&netlink.Neigh{LinkIndex: h.eth0.Attrs().Index, State: netlink.NUD_PERMANENT, IP: net.ParseIP(s.address), HardwareAddr: far.eth0.Attrs().HardwareAddr}))
}

const firstLabel = 1000

// An lspSet is bootstrapped LSPs over one link. Each has the same label both ways.
type lspSet struct {
	load
	link, ingress, egress string // its name, and the ends' addresses on it
	first                 int
	monitor               string
	labelledReturn        bool
}

func (s lspSet) paths() (ingress, egress string) {
	var in, out strings.Builder
	for i := s.first; i < s.first+s.sessions; i++ {
		path := fmt.Sprintf("  - {name: p%d, fec: '%s%[1]d', in: {label: %[3]d}", i, staticLSP, firstLabel+i)
		toward := func(hop string) string {
			return fmt.Sprintf(", out: {link: %s, next_hop: %s, labels: [%d]}", s.link, hop, firstLabel+i)
		}
		fmt.Fprintf(&in, "%s%s, monitor: {interval: %v, %s}}\n", path, toward(s.egress), s.interval, s.monitor)
		fmt.Fprintf(&out, "%s%s}\n", path, map[bool]string{true: toward(s.ingress)}[s.labelledReturn])
	}
	return in.String(), out.String()
}

// unlimitedNode starts a config whose rate limits are out of the way.
func unlimitedNode(address string, links ...string) string {
	for i, name := range links {
		links[i] = fmt.Sprintf("{name: %s, interface: %[1]s}", name)
	}
	return fmt.Sprintf(`
node: {address: %s, request_rate: 20000}
links: [%s]
accept: {from: [198.51.100.0/24], min_interval: 1ms, max_sessions: 50000, request_rate: 100000, max_packet_rate: 1000000000, max_measure_rate: 100000}
keys: [{id: 5, type: meticulous-keyed-sha1, secret: five}]
paths:
`, address, strings.Join(links, ", "))
}

func (s lspSet) configs(t testing.TB) (ingress, egress string) {
	ingress, egress = s.paths()
	return writeConfig(t, unlimitedNode(s.ingress, s.link)+ingress), writeConfig(t, unlimitedNode(s.egress, s.link)+egress)
}

func overEth0(l load, monitor string, labelledReturn bool) lspSet {
	return lspSet{load: l, link: "eth0", ingress: "198.51.100.1", egress: "198.51.100.2", monitor: monitor, labelledReturn: labelledReturn}
}

func onLSPs(name, monitor string, labelledReturn bool) contender {
	return contender{name, func(t *testing.T, l load) rig {
		a, b := twoHosts(t)
		configA, configB := overEth0(l, monitor, labelledReturn).configs(t)
		egress := startDaemon(t, b, configB)
		return rig{startDaemon(t, a, configA).end(), egress.end()}
	}}
}

func (d *daemon) stats() *api.GetStatsResponse {
	d.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	stats, err := client.New(d.socket).GetStats(ctx, &api.GetStatsRequest{})
	must(d.t, err)
	return stats
}

func (d *daemon) end() end {
	return end{host: d.host, pid: d.Process.Pid, daemon: d, count: func() (up, downs int) {
		s := d.stats()
		return int(s.GetSessions()["up"]), int(s.GetDownCount())
	}, killAndStart: func() int {
		d.signal(unix.SIGKILL)
		d.start(d.t)
		return d.Process.Pid
	}}
}

// awaitUp waits for all sessions, and reports whether they came. Only lspoam's must.
func (r rig) awaitUp(n int) bool {
	for _, e := range r {
		for deadline := time.Now().Add(patience); e.count != nil; time.Sleep(20 * ms) {
			up, _ := e.count()
			if up == n {
				break
			}
			if late := time.Now().After(deadline); late && e.daemon != nil {
				e.host.t.Fatalf("%d of %d sessions are up", up, n)
			} else if late {
				return false
			}
		}
	}
	return true
}

// settle also waits for the Polls that follow, and for the daemons to give back spare memory.
func (r rig) settle(n int) {
	r.awaitUp(n)
	time.Sleep(scaled(3*time.Second, 300*ms))
}

// downs counts at the first end. A flap shows at both.
func (r rig) downs() (n int) {
	if r[0].count != nil {
		_, n = r[0].count()
	}
	return n
}

// cpu returns the user and system time of the whole process.
func (e end) cpu() time.Duration {
	const schedulerClock = 2 // as clock_getcpuclockid(3) encodes it
	var ts unix.Timespec
	must(e.host.t, unix.ClockGettime(int32(^e.pid<<3|schedulerClock), &ts))
	return time.Duration(ts.Nano())
}

var residentKiB = regexp.MustCompile(`VmRSS:\s+(\d+)`)

// resident returns the process's memory in KiB.
func (e end) resident() float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", e.pid))
	must(e.host.t, err)
	n, err := strconv.Atoi(string(residentKiB.FindSubmatch(status)[1]))
	must(e.host.t, err)
	return float64(n)
}

func (e end) signal(s unix.Signal) { must(e.host.t, unix.Kill(e.pid, s)) }

func (h *host) packetsSent() uint64 {
	l, err := h.LinkByName("eth0")
	must(h.t, err)
	return l.Attrs().Statistics.TxPackets
}
