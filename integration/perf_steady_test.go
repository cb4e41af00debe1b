package integration

import (
	"fmt"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// measureSoak counts false Downs. A peer is stopped once it has had more than lspoam had in the whole time.
func measureSoak(t *testing.T) {
	whole := scaled(10*time.Minute, 500*ms)
	for _, busy := range []bool{false, true} {
		for _, l := range scaled([]load{{1000, 10 * ms}, {100, 3300 * time.Microsecond}}, []load{{2, 100 * ms}}) {
			cores := map[bool]string{false: "idle", true: "busy"}[busy]
			t.Run(fmt.Sprint(cores, " ", l), func(t *testing.T) {
				ours := -1
				for _, c := range []contender{withPeers, withBIRD, withFRR} {
					t.Run(c.name, func(t *testing.T) {
						r := c.start(t, l)
						row := fmt.Sprintf("%s, %v, cores %s", c.name, l, cores)
						if !r.awaitUp(l.sessions) {
							report(row, "never all Up in %v; %d false Downs", patience, r.downs())
							return
						}
						time.Sleep(scaled(3*time.Second, 0))
						if busy {
							keepEveryCoreBusy(t)
						}
						before, began, downs := r.downs(), time.Now(), 0
						for time.Since(began) < whole && (ours < 0 || downs <= ours) {
							time.Sleep(min(10*time.Second, whole))
							downs = r.downs() - before
						}
						var stalls string
						if d := r[0].daemon; d != nil {
							s := d.stats()
							ours, stalls = downs, fmt.Sprintf("; %d stalls, the longest %.1f ms", s.GetStalls(), float64(s.GetLongestStallUs())/1000)
						}
						report(row, "%d false Downs in %.0f s%s", downs, time.Since(began).Seconds(), stalls)
					})
				}
			})
		}
	}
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
	bystanders := overEth0(load{1000, 10 * ms}.shortened(), "", true)
	doomed := lspSet{load: load{10000, 100 * ms}.shortened(), link: link.iface, ingress: link.local, egress: link.address, first: bystanders.sessions, labelledReturn: true}
	pathsA, _ := bystanders.paths()
	morePaths, _ := doomed.paths()
	_, configB := bystanders.configs(t)
	_, configC := doomed.configs(t)
	witness, victim := startDaemon(t, b, configB).end(), startDaemon(t, c, configC)
	ingress := startDaemon(t, a, writeConfig(t, unlimitedNode(bystanders.ingress, bystanders.link, doomed.link)+pathsA+morePaths))
	background(t, nil, "watch", "--json", "--socket", ingress.socket)

	falseDowns := 0
	for range repeats() {
		rig{ingress.end()}.settle(bystanders.sessions + doomed.sessions)
		_, before := witness.count()
		ingress.run("show").expect(t, 0)
		victim.signal(unix.SIGKILL)
		ingress.run("show", "--json").expect(t, 0)
		rig{ingress.end()}.settle(bystanders.sessions)
		victim.start(t)
		rig{victim.end()}.awaitUp(doomed.sessions)
		_, after := witness.count()
		falseDowns += after - before
	}
	report(fmt.Sprintf("%v fail and return, during `show`", doomed.load), "%d false Downs among %v, in %d rounds", falseDowns, bystanders.load, repeats())
}
