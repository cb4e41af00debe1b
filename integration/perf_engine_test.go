package integration

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// withKernelLSPs, like every contender on the kernel engine, does not start without it.
var withKernelLSPs = contender{"kernel-LSPs", func(t *testing.T, l load) rig {
	a, b := twoHosts(t)
	s := overEth0(l, "", true)
	pathsA, pathsB := s.paths()
	egress := startOnEngine(b, "kernel", unlimitedNode(s.egress, s.link)+pathsB)
	return rig{startOnEngine(a, "kernel", unlimitedNode(s.ingress, s.link)+pathsA), egress}
}}

var (
	withKernelPeers = peersOnEngine("kernel")
	rivals          = []contender{withKernelPeers, peersOnEngine("loop"), withBIRD, withFRR}
)

func peersOnEngine(engine string) contender {
	return onAdjacencies(engine, func(h *host, all []adjacency, p pace) end {
		return startOnEngine(h, engine, p.peersConfig(all))
	})
}

func startOnEngine(h *host, engine, config string) end {
	e := startDaemon(h.t, h, writeConfig(h.t, fmt.Sprintf("engine: %s\nstate_dir: %s\n%s", engine, scratch(h.t), config))).end()
	e.onKernel = engine == "kernel"
	return e
}

// A census counts the sessions that are Up, at the worse end.
type census struct{ atTimers, inKernel int }

func (c census) String() string {
	return fmt.Sprintf("%d at their timers, %d in the kernel", c.atTimers, c.inKernel)
}

// census lists every session of lspoam at both ends, so it stays outside a measurement.
func (r rig) census(l load) census {
	worst := census{l.sessions, l.sessions}
	for _, e := range r {
		var list struct {
			Sessions []struct {
				session
				Engine string
			}
		}
		must(e.host.t, json.Unmarshal([]byte(e.daemon.run("show", "--json").expect(e.host.t, 0).stdout), &list))
		var c census
		for _, s := range list.Sessions {
			if s.State == "up" && int64(s.DetectTime) <= 3*l.interval.Microseconds() {
				c.atTimers++
			}
			if s.State == "up" && s.Engine == "kernel" {
				c.inKernel++
			}
		}
		worst = census{min(worst.atTimers, c.atTimers), min(worst.inKernel, c.inKernel)}
	}
	return worst
}

// awaitKernel waits until the kernel has every session, at its timers.
func (r rig) awaitKernel(l load) {
	eventually(r[0].host.t, func() error {
		c := r.census(l)
		return errIf(c != census{l.sessions, l.sessions}, "of %v, %v", l, c)
	})
}

// awaitPace waits until all are Up and none is throttled. A load that never gets there is still measured.
func (r rig) awaitPace(l load) {
	for deadline := time.Now().Add(2 * patience); time.Now().Before(deadline); time.Sleep(100 * ms) {
		if r.atPace() == l.sessions {
			return
		}
	}
}

// atPace is how many sessions are Up and not throttled, at the worse end.
func (r rig) atPace() int {
	var n [2]int
	for i, e := range r {
		if e.daemon == nil {
			n[i], _ = e.count()
		} else {
			s := e.daemon.stats()
			n[i] = int(s.GetSessions()["up"]) - int(s.GetThrottled())
		}
	}
	return min(n[0], n[1])
}

func (e end) downs() int {
	_, n := e.count()
	return n
}

func measureEngine(t *testing.T) {
	t.Run("cost", measureMachineCost)
	t.Run("soak", measureEngineSoak)
	t.Run("hardship", measureHardship)
	t.Run("detection", func(t *testing.T) {
		t.Run("cut", func(t *testing.T) { timeDetection(t, withKernelLSPs, end.cut) })
		t.Run("gaps", func(t *testing.T) { timeIntervals(t, withKernelLSPs, load{100, 10 * ms}.shortened(), 1) })
	})
}

// A machineCase is a contender under a load, and what its repeats gave.
type machineCase struct {
	contender
	load
	// micros is the machine's CPU for one packet sent and one received, and quiet is how many
	// cores were busy before the rig started.
	micros, quiet [len(meters)]sample
	rate          sample // thousands of packets a second, from each end
	states        []string
}

func (c *machineCase) run(t *testing.T) {
	program(t) // whose build is not the machine's background
	// The kernel is still removing the last rig's namespaces.
	time.Sleep(scaled(2*time.Second, 0))
	var quiet [len(meters)]float64
	for i, m := range meters {
		quiet[i] = m.read(t, scaled(time.Second, 20*ms))
	}
	r := c.start(t, c.load)
	r.awaitPace(c.load)
	time.Sleep(scaled(2*time.Second, 0))
	sent := func() uint64 { return r[0].host.packetsSent() + r[1].host.packetsSent() }
	early := r[0].downs() + r[1].downs()
	for i, m := range meters {
		before, began := sent(), time.Now()
		cores := m.read(t, scaled(10*time.Second, 200*ms)) - quiet[i]
		rate := float64(sent()-before) / time.Since(began).Seconds()
		if rate == 0 {
			t.Fatal("nothing was sent")
		}
		c.micros[i], c.quiet[i], c.rate = append(c.micros[i], 1e6*cores/rate), append(c.quiet[i], quiet[i]), append(c.rate, rate/2000)
	}
	state := fmt.Sprintf("%d Downs before and %d during, ", early, r[0].downs()+r[1].downs()-early)
	if r[0].daemon == nil {
		c.states = append(c.states, fmt.Sprint(state, r.atPace(), " Up"))
	} else {
		c.states = append(c.states, fmt.Sprint(state, r.census(c.load)))
	}
}

// compareMachine takes the contenders in turn, so that a change in the machine hits all alike.
func compareMachine(t *testing.T, l load, contenders ...contender) {
	cases := make([]machineCase, len(contenders))
	for range repeats() {
		for i, c := range contenders {
			cases[i].contender, cases[i].load = c, l
			t.Run(c.name, cases[i].run)
		}
	}
	bird := slices.IndexFunc(cases, func(c machineCase) bool { return c.name == withBIRD.name })
	for _, c := range cases {
		if len(c.states) == 0 {
			continue
		}
		row := fmt.Sprintf("%s, %v", c.name, l)
		report(row, "%v thousand packets a second each way; of both ends, %s", c.rate, strings.Join(c.states, "; "))
		for i, m := range meters {
			var ratio string
			if bird >= 0 && c.name != withBIRD.name && len(cases[bird].micros[i]) == len(c.micros[i]) {
				ratio = fmt.Sprintf("; BIRD's over this %v", cases[bird].micros[i].over(c.micros[i]))
			}
			report(row+", the machine's CPU "+m.name, "%v µs%s; less a background of %v cores", c.micros[i], ratio, c.quiet[i])
		}
	}
}

// subtest is a name for l that -run can take.
func (l load) subtest() string { return fmt.Sprintf("%dx%v", l.sessions, l.interval) }

func measureMachineCost(t *testing.T) {
	for _, l := range scaled([]load{{100, 10 * ms}, {500, 50 * ms}}, []load{{5, 100 * ms}}) {
		t.Run("peers-"+l.subtest(), func(t *testing.T) { compareMachine(t, l, rivals...) })
	}
	for _, l := range scaled([]load{{2000, 10 * ms}, {5000, 10 * ms}, {10000, 10 * ms}}, []load{{20, 100 * ms}}) {
		t.Run("lsps-"+l.subtest(), func(t *testing.T) { compareMachine(t, l, withKernelLSPs) })
	}
}

// measureEngineSoak counts from cold, so the bring-up is included.
func measureEngineSoak(t *testing.T) {
	soak := func(t *testing.T, c contender, l load) {
		if testing.Short() {
			t.Parallel()
		}
		r, began, reached := c.start(t, l), time.Now(), "never all at their timers"
		for all := false; time.Since(began) < scaled(*soakTime, time.Second); time.Sleep(scaled(time.Second, 100*ms)) {
			if !all && r.atPace() == l.sessions {
				all, reached = true, fmt.Sprintf("all Up and none throttled after %.0f s, with %d and %d Downs", time.Since(began).Seconds(), r[0].downs(), r[1].downs())
			}
		}
		took, first, second := time.Since(began), r[0].downs(), r[1].downs()
		report(fmt.Sprintf("%s, %v, from cold", c.name, l), "%d false Downs at one end and %d at the other in %.0f s; %s; in the end %v", first, second, took.Seconds(), reached, r.census(l))
	}
	t.Run("lsps", func(t *testing.T) { soak(t, withKernelLSPs, load{5000, 10 * ms}.shortened()) })
	t.Run("peers", func(t *testing.T) { soak(t, withKernelPeers, load{1000, 10 * ms}.shortened()) })
}

// measureHardship afflicts the first end, and counts Downs at the second.
func measureHardship(t *testing.T) {
	l := load{100, 10 * ms}.shortened()
	for _, c := range rivals {
		t.Run(c.name, func(t *testing.T) {
			if testing.Short() {
				t.Parallel()
			}
			r := c.start(t, l)
			endure := func(what string, afflict func()) {
				var downs, up []int
				for range repeats() {
					if r.settle(l.sessions); r[0].onKernel {
						r.awaitKernel(l)
					}
					up = append(up, r.atPace())
					before := r[1].downs()
					afflict()
					time.Sleep(scaled(2*time.Second, 4*l.interval))
					downs = append(downs, r[1].downs()-before)
				}
				report(fmt.Sprintf("%s, %v, %s", c.name, l, what), "Downs at the far end in each run: %v, of %v that were Up", downs, up)
			}
			t.Run("stop", func(*testing.T) {
				pause := scaled(2*time.Second, 4*l.interval)
				endure(fmt.Sprint("SIGSTOP for ", pause), func() {
					resume := r[0].pause()
					time.Sleep(pause)
					resume()
				})
			})
			t.Run("realtime", func(t *testing.T) {
				needRealTimeTasks(t)
				endure("real-time tasks on every core for 2s", func() {
					if lost := slices.Max(spinOnEveryCore(t, "realtime", 2*time.Second)); lost > 0.5 {
						t.Errorf("a real-time task held its core for only %.0f %% of the time", 100*(1-lost))
					}
				})
			})
			t.Run("kill", func(*testing.T) {
				endure("kill -9 and a new start", func() { r[0].pid = r[0].killAndStart() })
			})
		})
	}
}

// needRealTimeTasks skips where it is not safe or not kind to take every core.
func needRealTimeTasks(t *testing.T) {
	if testing.Short() || os.Getenv("CI") != "" {
		t.Skip("it holds up the whole machine")
	}
	limit, err := os.ReadFile("/proc/sys/kernel/sched_rt_runtime_us")
	must(t, err)
	need(t, "the kernel's real-time throttling", errIf(strings.TrimSpace(string(limit)) == "-1", "sched_rt_runtime_us is -1"))
}

// pause stops the process.
func (e end) pause() (resume func()) {
	e.signal(unix.SIGSTOP)
	return func() { e.signal(unix.SIGCONT) }
}

// cut drops all that the end sends, in a queue that no frame fits. The link keeps its carrier.
func (e end) cut() (mend func()) {
	const rate = 1 << 20
	queue := &netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: e.host.eth0.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       rate, Buffer: netlink.Xmittime(rate, 4096), Limit: 1,
	}
	must(e.host.t, e.host.QdiscAdd(queue))
	return func() { must(e.host.t, e.host.QdiscDel(queue)) }
}
