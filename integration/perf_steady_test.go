package integration

import (
	"fmt"
	"math"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// measureSoak counts false Downs. A peer is stopped once it has had more than lspoam had in the whole time.
func measureSoak(t *testing.T) {
	for _, cores := range []string{"idle", "busy"} {
		for _, l := range scaled([]load{{1000, 10 * ms}, {100, 3300 * time.Microsecond}}, []load{{2, 100 * ms}}) {
			t.Run(fmt.Sprint(cores, " ", l), func(t *testing.T) {
				ours := 0
				t.Run("lspoam", func(t *testing.T) {
					ours = soak(t, map[bool]contender{true: withLSPs, false: withPeers}[l.sessions > 500], l, cores, math.MaxInt)
				})
				for _, c := range []contender{withBIRD, withFRR} {
					t.Run(c.name, func(t *testing.T) { soak(t, c, l, cores, ours) })
				}
			})
		}
	}
}

func soak(t *testing.T, c contender, l load, cores string, most int) (downs int) {
	r, row := c.start(t, l), fmt.Sprintf("%s, %v, cores %s", c.name, l, cores)
	if !r.awaitUp(l.sessions) {
		report(row, "never all Up in %v; %d false Downs", patience, r.downs())
		return 0
	}
	if time.Sleep(scaled(3*time.Second, 0)); cores == "busy" {
		keepEveryCoreBusy(t)
	}
	before, whole, began := r.downs(), scaled(*soakTime, 500*ms), time.Now()
	for time.Since(began) < whole && downs <= most {
		time.Sleep(min(10*time.Second, whole))
		downs = r.downs() - before
	}
	var own string
	if d := r[0].daemon; d != nil {
		own = fmt.Sprintf("; the loop's longest stall was %.0f ms", float64(max(d.stats().GetLongestStallUs(), r[1].daemon.stats().GetLongestStallUs()))/1000)
	}
	report(row, "%d false Downs in %.0f s%s", downs, time.Since(began).Seconds(), own)
	return downs
}

// measureUpgrade replaces the program under each end in turn.
func measureUpgrade(t *testing.T) {
	l := load{1000, 10 * ms}.shortened()
	hostA, hostB := twoHosts(t)
	configA, configB := overEth0(l, "key: 5", true).configs(t)
	b, a := startInstalled(t, hostB, configB), startInstalled(t, hostA, configA)
	r := rig{a.end(), b.end()}
	r.settle(l.sessions)
	var took sample
	for range repeats() {
		for _, d := range []*daemon{a, b} {
			began := time.Now()
			d.upgrade()
			took = append(took, time.Since(began).Seconds())
			r.settle(l.sessions)
		}
	}
	falseDowns := 0
	for _, s := range append(a.sessions(), b.sessions()...) {
		falseDowns += s.Downs
	}
	report(fmt.Sprintf("Upgrade of each end, %v with SHA1", l), "%d false Downs in %d upgrades, each of %v s", falseDowns, len(took), took)
}

// measureUnderTraffic has one core send user traffic to the ingress, under a monitored label.
func measureUnderTraffic(t *testing.T) {
	l, window := load{1000, 50 * ms}.shortened(), scaled(5*time.Second, 300*ms)
	r := withLSPs.start(t, l)
	r.settle(l.sessions)
	cpuShare := func() float64 {
		before, began := r[0].cpu(), time.Now()
		time.Sleep(window)
		return float64(r[0].cpu()-before) / float64(time.Since(began))
	}
	var idle, loaded, rate sample
	before := r.downs()
	for range repeats() {
		idle = append(idle, cpuShare())
		sent := r[1].host.packetsSent()
		_, stop := startRole(t, r[1].host, "traffic %v", r[0].host.eth0.Attrs().HardwareAddr)
		loaded = append(loaded, cpuShare())
		stop()
		rate = append(rate, float64(r[1].host.packetsSent()-sent)/window.Seconds()/1e6)
	}
	report(fmt.Sprintf("Under user traffic, %v", l), "%v million frames a second; CPU over idle %v; %d false Downs", rate, loaded.over(idle), r.downs()-before)
}

// measureMassFailure kills one of an ingress's two egresses, while its sessions are listed and watched.
func measureMassFailure(t *testing.T) {
	a, b := twoHosts(t)
	c := newHost(t)
	link := joinAgain(a, c, 1)
	c.routeVia("198.51.100.1/32", link.local)
	bystanders := overEth0(load{200, 10 * ms}.shortened(), "", true)
	doomed := lspSet{load: load{10000, 300 * ms}.shortened(), link: link.iface, ingress: link.local, egress: link.address, first: bystanders.sessions, labelledReturn: true}
	pathsA, _ := bystanders.paths()
	morePaths, _ := doomed.paths()
	_, configB := bystanders.configs(t)
	_, configC := doomed.configs(t)
	witness, victim := startDaemon(t, b, configB).end(), startDaemon(t, c, configC)
	ingress := startDaemon(t, a, writeConfig(t, "metrics: 127.0.0.1:9884\nmetrics_per_session: true\n"+unlimitedNode(bystanders.ingress, bystanders.link, doomed.link)+pathsA+morePaths))
	watcher := background(t, nil, "watch", "--json", "--socket", ingress.socket)
	defer watcher.signal(unix.SIGTERM)

	falseDowns := 0
	for range repeats() {
		rig{ingress.end()}.settle(bystanders.sessions + doomed.sessions)
		_, before := witness.count()
		ingress.run("show").expect(t, 0)
		victim.signal(unix.SIGKILL)
		_, err := a.get("127.0.0.1:9884/metrics")
		must(t, err)
		ingress.run("show", "--json").expect(t, 0)
		rig{ingress.end()}.settle(bystanders.sessions)
		victim.start(t)
		rig{victim.end()}.awaitUp(doomed.sessions)
		_, after := witness.count()
		falseDowns += after - before
	}
	report(fmt.Sprintf("%v fail and return, during `show` and a scrape of each session", doomed.load), "%d false Downs among %v, in %d rounds; the loop's longest stall was %d ms",
		falseDowns, bystanders.load, repeats(), ingress.stats().GetLongestStallUs()/1000)
}
