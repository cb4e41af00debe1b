package integration

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// In these tests, LSP n has the label 100n toward B, and one more toward A.
const (
	underLSP1 = "000641ff"
	// inTransit has a label that does not end at B, above that of LSP 1.
	inTransit = "003e70ff 000641ff"
)

// transportEnd returns the config of A or B, with no IP. Each path is "N: keys" for
// an LSP, or "section: keys".
func (r *relay) transportEnd(t testing.TB, atA bool, top string, paths ...string) string {
	self, far, hop, in, out := 2, 1, r.a.eth0.Attrs().HardwareAddr, "%s00", "%s01"
	if atA {
		self, far, hop, in, out = 1, 2, r.b.eth0.Attrs().HardwareAddr, out, in
	}
	text := fmt.Sprintf("node: {id: 192.0.2.%d, global_id: 65000}\nlinks: [{name: core, interface: eth0}]\naccept: {from: [192.0.2.0/24], multiplier: 9}\n%s\npaths:\n", self, top)
	for _, p := range paths {
		n, keys, _ := strings.Cut(p, ":")
		keys = strings.Replace(keys, "monitor: {", "monitor: {multiplier: 9, ", 1)
		if n == "section" {
			text += fmt.Sprintf("  - {name: s, fec: section, mep_id: 'section:65000::192.0.2.%d::%[1]d', remote_mep_id: 'section:65000::192.0.2.%d::%[2]d', out: {link: core, next_hop: '%s'}, %s}\n", self, far, hop, keys)
			continue
		}
		text += fmt.Sprintf("  - {name: p%s, fec: 'static-lsp:src=192.0.2.1,src-tunnel=7,dst=192.0.2.2,dst-tunnel=9,lsp=%[1]s', in: {label: %s}, out: {link: core, next_hop: '%s', labels: [%s]}, %s}\n",
			n, fmt.Sprintf(in, n), hop, fmt.Sprintf(out, n), keys)
	}
	return writeConfig(t, text)
}

func has(defect string) func(session) bool {
	return func(s session) bool { return slices.Contains(s.Defects, defect) }
}

func expectSeen(t *testing.T, file string, filters ...string) {
	t.Helper()
	expectWellFormed(t, file)
	for _, filter := range filters {
		if len(tshark(t, file, filter, "frame.number")) == 0 {
			t.Errorf("tshark saw no packet with %s", filter)
		}
	}
}

func TestCrossedLSPsAreNamedAndBlockedUntilTheRepair(t *testing.T) {
	t.Parallel()
	r := newRelay(t, 0)
	endCapture := r.b.capture()
	log := filepath.Join(scratch(t), "hook")
	hook := fmt.Sprintf(`hooks: [{command: [sh, -c, 'echo "$LSPOAM_NAME $LSPOAM_EVENT $LSPOAM_DEFECTS" >> "$0"', %s], timeout: 30s}]`, log)
	b := startDaemon(t, r.b, r.transportEnd(t, false, hook, "1: block: true", "2: block: true"))
	a := startDaemon(t, r.a, r.transportEnd(t, true, "", "1: block: true, monitor: {cv: true}", "2: monitor: {cv: true, bootstrap: draft01}"))
	a.await(2, isUp)
	b.await(2, isUp)
	from, to := r.a.forwarder(), r.b.forwarder()
	passing := func() int {
		from.send(20, r.b.mac(), underLSP1)
		from.send(1, r.b.mac(), inTransit)
		return to.takeUntil(inTransit)
	}
	cross := func() {
		r.follow(swapping(100, 200, 101, 201))
		for _, d := range []*daemon{a, b} {
			all := d.await(2, func(s session) bool {
				return has("mis-connectivity")(s) && s.Received != "" && s.Received != s.Expected && s.Blocked == (d == b || s.Name == "p1")
			})
			if all[0].Received != all[1].Expected || all[0].Diagnostic != "mis-connectivity-defect" {
				t.Errorf("%+v", all)
			}
		}
	}

	before := passing()
	cross()
	during := passing()
	b.run("show", "p1").expect(t, 0, "expected 65000::192.0.2.1::7::1, received 65000::192.0.2.1::7::2", "user traffic blocked")
	r.follow(passAll)
	a.await(2, isUp)
	b.await(2, isUp)
	if after := passing(); before != 20 || during != 0 || after != 20 {
		t.Errorf("of 20 frames, %d passed before, %d during and %d after", before, during, after)
	}
	eventually(t, func() error {
		text, _ := os.ReadFile(log)
		lines := slices.DeleteFunc(strings.Split(string(text), "\n"), func(line string) bool { return !strings.HasPrefix(line, "p1 ") })
		if !slices.Equal(lines, []string{"p1 signal-ok ", "p1 signal-fail mis-connectivity", "p1 signal-ok "}) {
			return fmt.Errorf("the hook wrote %q", text)
		}
		return nil
	})
	expectSeen(t, endCapture(),
		"mpls.label == 100 && pwach.channel_type == 0x22 && bfd.desired_min_tx_interval == 1000000 && bfd.required_min_rx_interval == 1000000 && bfd.detect_time_multiplier == 3",
		"mpls.label == 101 && pwach.channel_type == 0x22 && bfd.diag == 9 && bfd.sta == 1",
		"mpls.label == 100 && pwach.channel_type == 0x23 && bfd.message_length == 24 && bfd.mep.type == 1 && bfd.mep.global.id == 65000 && bfd.mep.node.id == 192.0.2.1 && bfd.mep.tunnel.no == 7 && bfd.mep.lsp.no == 2",
	)

	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		cross()
		b.signal(signal)
		stopped := passing()
		r.follow(passAll)
		b.start(t)
		if restarted := passing(); stopped != 20 || restarted != 20 {
			t.Errorf("%v: %d frames passed after it, and %d after a restart", signal, stopped, restarted)
		}
		a.await(2, isUp)
		b.await(2, isUp)
	}
}

func TestOneDirectionCutInEachMode(t *testing.T) {
	t.Parallel()
	r := newRelay(t, 0)
	independent := []string{"2: monitor: {mode: independent, cv: true}", "3: monitor: {mode: independent, bootstrap: none}"}
	b := startDaemon(t, r.b, r.transportEnd(t, false, "", append(independent, "1:")...))
	a := startDaemon(t, r.a, r.transportEnd(t, true, "", append(independent, "1: monitor: {cv: true}")...))
	a.await(5, isUp)
	b.await(5, isUp)

	r.follow(func(toB bool, _ []byte) bool { return !toB })
	reads := func(want map[string]string) func(session) bool {
		return func(s session) bool {
			return fmt.Sprint(s.State, " ", s.Diagnostic, " ", s.Defects) == want[s.Mode+" "+s.Role]
		}
	}
	const deaf, fine = "down control-expiry [loss-of-continuity]", "up none []"
	b.await(5, reads(map[string]string{"coordinated egress": deaf, "independent egress": deaf, "independent ingress": fine}))
	a.await(5, reads(map[string]string{
		"coordinated ingress": "init neighbor-down [remote-defect]", "independent ingress": "up none [remote-defect]", "independent egress": fine,
	}))
	r.follow(passAll)
	a.await(5, isUp)
	b.await(5, isUp)
}

func TestSectionReportsItsFailureAndItsLock(t *testing.T) {
	t.Parallel()
	r := newRelay(t, 0)
	endCapture := r.b.capture()
	const section = "section: monitor: {cv: true, fault: {refresh: 4s}}"
	b := startDaemon(t, r.b, r.transportEnd(t, false, "", section, "1: server: s"))
	a := startDaemon(t, r.a, r.transportEnd(t, true, "", section, "1: server: s, monitor: {}"))
	b.run("bootstrap", "through", "--fec", "ldp:192.0.2.9/32", "--server", "s", "--no-monitor", "--link", "core", "--next-hop", "02:00:00:00:00:09", "--labels", "900").expect(t, 0, "added")
	a.await(2, isUp)
	b.await(2, isUp)
	for _, name := range []string{"s", "p1"} {
		a.run("ping", name, "-c", "1", "--timeout", "20s").expect(t, 0, "from 192.0.2.2", "reverse path verified")
	}

	r.follow(func(toB bool, _ []byte) bool { return !toB })
	b.await(2, func(s session) bool {
		return s.State == "down" && s.Alarm == (s.Name == "s") && s.Suppressed != s.Alarm
	})
	b.run("show").expect(t, 0, "p1: its server s has a fault (suppressed)")
	r.follow(passAll)
	b.await(2, isUp)

	b.run("lock", "s").expect(t, 0, "s is now locked")
	b.run("lock", "s").expect(t, 0, "nothing changed")
	a.await(2, func(s session) bool { return has("lkr")(s) && s.Suppressed && s.Diagnostic == "path-down" })
	b.run("unlock", "s").expect(t, 0, "s is now unlocked")
	a.await(2, isUp)
	b.run("lock", "nothing").expect(t, 1, `no path named "nothing"`)

	const fromB = "mplstp_oam.refresh.timer == 4 && mplstp_oam.node_id == 192.0.2.2 && mplstp_oam.if_num == 2 && mplstp_oam.global_id == 65000 && "
	expectSeen(t, endCapture(),
		"count(mpls.label) == 1 && bfd.mep.type == 0 && bfd.mep.node.id == 192.0.2.1 && bfd.mep.interface.no == 1",
		fromB+"mpls.label == 900 && mplstp_oam.message.type == 1 && mplstp_oam.flag_l == 1 && mplstp_oam.flag_r == 0",
		fromB+"mpls.label == 900 && mplstp_oam.message.type == 1 && mplstp_oam.flag_r == 1",
		fromB+"mpls.label == 101 && mplstp_oam.message.type == 2 && mplstp_oam.flag_l == 0",
		"mpls_echo.msg_type == 1 && mpls_echo.flag_r == 1 && mpls_echo.tlv.type == 13 && mpls_echo.tlv.type == 14 && mpls_echo.lspping.tlv.src.addr.nid == 192.0.2.2",
	)
}

func TestLiveChangeFromTheCommandLine(t *testing.T) {
	t.Parallel()
	r := newRelay(t, 0)
	b := startDaemon(t, r.b, r.transportEnd(t, false, "", "1:"))
	a := startDaemon(t, r.a, r.transportEnd(t, true, "", "2:"))
	change := func(flags ...string) result {
		return a.run(append([]string{
			"bootstrap", "p1", "--fec", "static-lsp:src=192.0.2.1,src-tunnel=7,dst=192.0.2.2,dst-tunnel=9,lsp=1", "--in-label", "101",
			"--link", "core", "--next-hop", "ff:ff:ff:ff:ff:ff", "--labels", "100", "--multiplier", "9", "--wait", "--timeout", "30s",
		}, flags...)...)
	}
	change().expect(t, 0)
	change("--cv", "--interval", "110ms", "--loss-threshold", "3", "--delay", "--fault-refresh", "2s").expect(t, 0)
	b.run("show", "p1").expect(t, 0, "cc, cv, fault, loss, delay", "inferred loss", "fault refresh")
	change("--loss-interval", "100ms", "--loss-test-interval", "10ms", "--integrity").expect(t, 1, "another kind of authentication")

	b.await(1, func(s session) bool { return isUp(s) && s.Downs == 0 && s.DetectTime == 990_000 })
	change("--throughput").expect(t, 0)
	b.run("show", "p1").expect(t, 0, "cc, throughput", "direct loss")
	a.await(1, func(s session) bool { return isUp(s) && s.Downs == 0 })
}

func TestTransportExampleRunsAgainstItsMirrorImage(t *testing.T) {
	t.Parallel()
	_, err := exec.LookPath("logger")
	need(t, "logger", err)
	r := newRelay(t, 0)
	example, err := os.ReadFile("../configs/mpls-tp.yaml")
	must(t, err)
	// The hook is made harmless, and the timers patient.
	example = bytes.ReplaceAll(bytes.Replace(example, []byte("[logger,"), []byte("[logger, --no-act,"), 1), []byte("monitor: {"), []byte("monitor: {multiplier: 9, "))
	mirror := strings.NewReplacer("id: 192.0.2.1", "id: 192.0.2.2", "::192.0.2.1", "::192.0.2.2", "::192.0.2.2", "::192.0.2.1").Replace(string(example))
	a, b := startDaemon(t, r.a, writeConfig(t, string(example))), startDaemon(t, r.b, writeConfig(t, mirror))
	for _, d := range []*daemon{a, b} {
		d.await(3, func(s session) bool {
			return isUp(s) && s.Received == s.Expected && (s.Name == "span" || s.Loss.Intervals > 0)
		})
	}
}

func TestMissingPrivilegeForTheKernelIsNamed(t *testing.T) {
	t.Parallel()
	r := newRelay(t, 0)
	c := exec.Command(program(t), "daemon", "-c", r.transportEnd(t, false, "", "1: block: true"))
	c.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}, AmbientCaps: []uintptr{unix.CAP_NET_RAW}}
	var got result
	must(t, r.b.do(func() error { got = finish(t, c); return nil }))
	got.expect(t, 1, "path p1", "CAP_BPF")
}
