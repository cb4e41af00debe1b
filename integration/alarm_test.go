package integration

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/defect"
)

const metricsAddress = "127.0.0.1:9884"

// A hookLog is a file with a line for each event that a hook was given.
type hookLog struct {
	t    testing.TB
	file string
}

func newHookLog(t testing.TB) hookLog { return hookLog{t, filepath.Join(scratch(t), "hook")} }

// config returns the keys of a node that has this hook, a store and metrics.
func (l hookLog) config() string {
	return fmt.Sprintf(`
state_dir: state
metrics: %s
hooks:
  - command: [sh, -c, 'echo "$LSPOAM_NAME $LSPOAM_EVENT $LSPOAM_REASON" >> "$0"', %s]
    events: [signal-fail, signal-ok, alarm, alarm-cleared, removed]
    timeout: 30s
`, metricsAddress, l.file)
}

// of returns a path's events, each with its reason.
func (l hookLog) of(name string) (events []string) {
	text, _ := os.ReadFile(l.file)
	for line := range strings.Lines(string(text)) {
		if event, found := strings.CutPrefix(line, name+" "); found {
			events = append(events, event)
		}
	}
	return events
}

func (l hookLog) count(name, kind string) int {
	return len(slices.DeleteFunc(l.of(name), func(event string) bool { return !strings.HasPrefix(event, kind+" ") }))
}

// awaitLast waits until a path's latest event is of that kind, with that text in its reason.
func (l hookLog) awaitLast(name, kind, reason string) {
	l.t.Helper()
	eventually(l.t, func() error {
		all := l.of(name)
		last := strings.Join(all[max(len(all)-1, 0):], "")
		return errIf(!strings.HasPrefix(last, kind+" ") || !strings.Contains(last, reason), "want %s with %q last, got %q", kind, reason, all)
	})
}

func (l hookLog) expect(name string, counts map[string]int) {
	l.t.Helper()
	for kind, want := range counts {
		if got := l.count(name, kind); got != want {
			l.t.Fatalf("%s got %s %d times, want %d: %q", name, kind, got, want, l.of(name))
		}
	}
}

// expectMetrics wants those lines in a scrape, and returns it.
func (d *daemon) expectMetrics(lines ...string) (scrape string) {
	d.t.Helper()
	eventually(d.t, func() (err error) {
		scrape, err = d.host.get(metricsAddress + "/metrics")
		return err
	})
	for _, line := range lines {
		if !strings.Contains(scrape, "\n"+line+"\n") {
			d.t.Fatalf("no %s in %q", line, regexp.MustCompile(`(?m)^lspoam_\w*(alarm|signal|defect).*`).FindAllString(scrape, -1))
		}
	}
	return scrape
}

// expectRow wants a path's line of the show table to end with those cells.
func (d *daemon) expectRow(name, cells string) {
	d.t.Helper()
	shown := d.run("show").expect(d.t, 0).stdout
	for line := range strings.Lines(shown) {
		if row := strings.Join(strings.Fields(line), " "); strings.HasPrefix(row, name+" ") && strings.HasSuffix(row, " "+cells) {
			return
		}
	}
	d.t.Fatalf("no row of %s ends with %q:\n%s", name, cells, shown)
}

// awaitStoredAlarms waits for the store, which is written a moment after the event.
func (d *daemon) awaitStoredAlarms(n int) {
	d.t.Helper()
	eventually(d.t, func() error {
		files, _ := filepath.Glob(filepath.Dir(d.config) + "/state/failures-*.json")
		stored := 0
		for _, file := range files {
			text, _ := os.ReadFile(file)
			stored += strings.Count(string(text), `"alarm":true`)
		}
		return errIf(stored != n, "%d alarms are stored, want %d", stored, n)
	})
}

// expectAtOnce is await without the wait, so that a failure which is only found again does not pass.
func (d *daemon) expectAtOnce(n int, good func(session) bool) {
	d.t.Helper()
	if all := d.sessions(); len(all) != n || slices.ContainsFunc(all, func(s session) bool { return !good(s) }) {
		d.t.Fatalf("%+v", all)
	}
}

func failsAndAlarms(s session) bool {
	return s.State != "up" && s.SignalFail && s.Alarm && len(s.Defects) > 0 && s.Reason != ""
}

// cutToB loses all that the first of twoHosts sends to the second, and nothing on the way back.
func (h *host) cutToB() (mend func()) {
	nobody := &netlink.Neigh{
		LinkIndex: h.eth0.Attrs().Index, State: netlink.NUD_PERMANENT, IP: net.ParseIP("198.51.100.2"), HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 9},
	}
	must(h.t, h.NeighSet(nobody))
	return func() { must(h.t, h.NeighDel(nobody)) }
}

const (
	cutIngress = `
node: {address: 198.51.100.1}
links: [{name: overlay, udp: 198.51.100.1}]
paths: [{name: p, fec: 'ldp:192.0.2.2/32', out: {link: overlay, next_hop: 198.51.100.2, labels: [100]}, monitor: {interval: 100ms, multiplier: 20}}]
`
	cutEgress = `
node: {address: 198.51.100.2}
links: [{name: overlay, udp: 198.51.100.2}]
accept: {from: [198.51.100.1], multiplier: 20, expire: 5s}
paths: [{name: p, fec: 'ldp:192.0.2.2/32', in: {label: 100}}]
`
)

func TestCutLSPAlarmsThroughExpiryAndEveryRestartUntilItIsMended(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	hook := newHookLog(t)
	b := startDaemon(t, hostB, writeConfig(t, cutEgress))
	a := startDaemon(t, hostA, writeConfig(t, cutIngress+hook.config()))
	a.await(1, upAt(100*ms))
	b.await(1, upAt(100*ms))
	hook.awaitLast("p", "signal-ok", "")
	a.expectRow("p", "ldp:192.0.2.2/32 - - -")

	mend := hostA.cutToB()
	a.await(1, failsAndAlarms)
	hook.awaitLast("p", "alarm", "")
	a.expectMetrics("lspoam_alarms_raised_total 1")
	a.awaitStoredAlarms(1)
	for _, step := range []struct {
		name string
		take func()
	}{
		{"the egress expires its session", func() { b.await(0, hasFailed) }},
		{"kill -9", func() { a.signal(syscall.SIGKILL); a.start(t) }},
		{"planned restart", func() { a.run("restart").expect(t, 0, "the new process runs") }},
		{"stop and start", func() { a.signal(syscall.SIGTERM); a.start(t) }},
		{"the wait for a new session ends", func() { time.Sleep(defect.EstablishWait + time.Second) }},
	} {
		t.Log(step.name)
		step.take()
		a.expectAtOnce(1, failsAndAlarms)
		a.expectMetrics("lspoam_alarms 1", "lspoam_signal_fails 1", `lspoam_path_alarms{name="p"} 1`, "lspoam_path_alarms_omitted 0")
		hook.expect("p", map[string]int{"signal-ok": 1, "alarm-cleared": 0})
	}

	mend()
	a.await(1, func(s session) bool { return upAt(100*ms)(s) && !s.Alarm && !s.SignalFail })
	hook.awaitLast("p", "alarm-cleared", "")
	hook.expect("p", map[string]int{"signal-ok": 2, "alarm-cleared": 1})
	if scrape := a.expectMetrics("lspoam_alarms 0", "lspoam_signal_fails 0"); strings.Contains(scrape, "lspoam_path_alarms{") {
		t.Error("the path still has a series")
	}
	a.awaitStoredAlarms(0)
	a.signal(syscall.SIGKILL)
	a.start(t)
	a.expectAtOnce(1, func(s session) bool { return !s.Alarm && !s.SignalFail })
}

func TestShutdownOfAnFRRPeerIsNoSignalFailAndAlarmsOnlyAfterTheGrace(t *testing.T) {
	t.Parallel()
	const name = "198.51.100.2"
	hostA, hostB := twoHosts(t)
	hook, sessions := newHookLog(t), []adjacency{{address: name, local: "198.51.100.1", iface: "eth0"}}
	frr := newBFDD(hostB, mirrored(sessions))
	frr.start()
	d := startDaemon(t, hostA, writeConfig(t, peersConfig(sessions)+hook.config()+"admin_down_grace: 1h"))
	d.await(1, upAt(100*ms))
	hook.awaitLast(name, "signal-ok", "")
	failures := hook.count(name, "signal-fail") // a slow start counts as one

	frr.set("shutdown")
	stopped := func(s session) bool {
		return s.State == "down" && slices.Equal(s.Defects, []string{"remote-admin-down"}) && !s.SignalFail
	}
	// It forgets the peer's discriminator after a detection time of silence.
	d.await(1, func(s session) bool { return stopped(s) && s.Remote == 0 && !s.Alarm })
	d.expectRow(name, "- - remote-admin-down")
	d.expectMetrics("lspoam_alarms 0", "lspoam_signal_fails 0", `lspoam_defects{defect="remote-admin-down"} 1`, `lspoam_sessions{state="down"} 1`)

	d.edit("admin_down_grace: 1h", "admin_down_grace: 5s")
	d.run("reload").expect(t, 0)
	d.await(1, func(s session) bool { return stopped(s) && s.Alarm })
	d.expectRow(name, "- alarm remote-admin-down")

	frr.set("no shutdown")
	d.await(1, upAt(100*ms))
	hook.awaitLast(name, "alarm-cleared", "")
	hook.expect(name, map[string]int{"signal-fail": failures})
}

// startLDPPair joins two routers of the lab. The first has those keys, and watches the second's FECs.
func startLDPPair(t *testing.T, keys string, fecs ...string) (a, b *router) {
	for _, tool := range []string{zebraProgram, ldpdProgram, "vtysh", "nsenter", "unshare"} {
		_, err := exec.LookPath(tool)
		need(t, "FRR and util-linux", err)
	}
	need(t, "root, to make mount namespaces", exec.Command("unshare", "--mount", "true").Run())
	dir := scratch(t)
	a, b = newRouter(t, dir, "a", "192.0.2.1"), newRouter(t, dir, "b", "192.0.2.4")
	(&ldpLab{a: a, b: b, all: []*router{a, b}}).wire()
	for _, fec := range fecs {
		must(t, b.AddrAdd(loopbackDevice, b.parseAddress(fec)))
		a.addRoute(fec, a.ports[0])
	}
	for _, r := range []*router{a, b} {
		r.startZebra()
		r.startLDPD()
		r.enableLDP()
	}
	b.startLSPOAM("")
	a.startLSPOAM(fmt.Sprintf("  prefixes: [%s]\n  monitor: {interval: 200ms, multiplier: 15}\n  forget_after: 1h\n%s", strings.Join(fecs, ", "), keys))
	return a, b
}

func hasNoLabel(s session) bool { return failsAndAlarms(s) && has("no-label")(s) }

func TestWithdrawnFECAlarmsUntilTeardownOrForgetAfter(t *testing.T) {
	t.Parallel()
	const tornDown, forgotten = "ldp-to-192.0.2.45/32", "ldp-to-192.0.2.46/32"
	hook, fecs := newHookLog(t), []string{"192.0.2.45/32", "192.0.2.46/32"}
	ingress, egress := startLDPPair(t, hook.config(), fecs...)
	a := ingress.lspoam
	a.await(2, hasComeUp)

	for _, fec := range fecs {
		must(t, egress.AddrDel(loopbackDevice, egress.parseAddress(fec)))
	}
	a.await(2, hasNoLabel)
	for _, fec := range fecs { // or the next process would list each again, as a route without a label
		must(t, ingress.RouteDel(&netlink.Route{Dst: ingress.parseAddress(fec).IPNet}))
	}
	hook.awaitLast(tornDown, "alarm", "")
	hook.awaitLast(forgotten, "alarm", "")
	a.awaitStoredAlarms(2)
	a.signal(syscall.SIGKILL)
	a.start(t)
	a.expectAtOnce(2, hasNoLabel)
	a.expectMetrics("lspoam_alarms 2", "lspoam_signal_fails 2", `lspoam_defects{defect="no-label"} 2`, `lspoam_path_alarms{name="`+tornDown+`"} 1`)

	const reason = "LDP has withdrawn"
	a.expectRow(tornDown, "fail alarm no-label")
	a.run("show", tornDown).expect(t, 0, "no-label", "signal fail, alarm", reason)
	a.run("top").expect(t, 0, "fail    alarm  "+reason)
	watcher := background(t, nil, "watch", "--socket", a.socket)
	watcher.awaitPrinted(tornDown + "  ingress  is down, signal fail, alarm (no-label): " + reason)

	for _, name := range []string{tornDown, forgotten} {
		hook.expect(name, map[string]int{"signal-ok": 1, "alarm-cleared": 0})
	}
	a.run("teardown", tornDown).expect(t, 0)
	hook.awaitLast(tornDown, "removed", "teardown")
	a.expectAtOnce(1, hasNoLabel)

	a.edit("forget_after: 1h", "forget_after: 5s")
	a.run("reload").expect(t, 0)
	hook.awaitLast(forgotten, "removed", "forget_after")
	a.expectMetrics("lspoam_alarms 0", "lspoam_signal_fails 0")
	a.awaitStoredAlarms(0)
}

// testdata/store1-failures was left by a kill -9 of the first version that stored failures. It must never change.
func TestStoredFailuresOfFormat1GiveTheirAlarms(t *testing.T) {
	t.Parallel()
	h, _ := twoHosts(t)
	dir := scratch(t)
	must(t, os.CopyFS(dir, os.DirFS("testdata/store1-failures")))
	renewWithdrawals(t, dir+"/state")
	d := startDaemon(t, h, dir+"/config.yaml")
	want := map[string]string{
		"cut":                  "fail alarm loss-of-continuity",
		"never":                "- alarm not-established",
		"198.51.100.2":         "fail alarm loss-of-continuity",
		"2001:db8::2":          "- alarm remote-admin-down",
		"ldp-to-192.0.2.45/32": "fail alarm no-label",
	}
	d.expectAtOnce(len(want), func(s session) bool { return s.Alarm && s.Reason != "" })
	for name, cells := range want {
		d.expectRow(name, cells)
	}
}

// renewWithdrawals dates each withdrawal now, since forget_after would otherwise remove its FEC.
func renewWithdrawals(t *testing.T, dir string) {
	s, records, err := store.Open(dir)
	must(t, err)
	defer s.Close()
	withdrawn, now := regexp.MustCompile(`"withdrawn":"[^"]+"`), fmt.Appendf(nil, `"withdrawn":%q`, time.Now().Format(time.RFC3339))
	for _, r := range records {
		if withdrawn.Match(r.Data) {
			must(t, s.Set(r.Kind, r.Name, withdrawn.ReplaceAll(r.Data, now)))
		}
	}
}
