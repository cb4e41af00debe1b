package integration

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// loopbackSubnet returns the first three bytes of a random part of 127/8.
func loopbackSubnet() string { return fmt.Sprintf("127.%d.%d.", 1+rand.IntN(250), rand.IntN(250)) }

func loopbackConfig(t testing.TB, address, more string) string {
	return writeConfig(t, fmt.Sprintf("node: {address: %[1]s}\nlinks: [{name: overlay, udp: %[1]s}]\naccept: {from: [127.0.0.0/8], multiplier: 9}\n%s", address, more))
}

func TestCommandsDriveTwoDaemonsOnLoopback(t *testing.T) {
	t.Parallel()
	subnet := loopbackSubnet()
	a := startDaemon(t, nil, loopbackConfig(t, subnet+"1", "keys: [{id: 7, type: keyed-sha1, secret: hunter2}]"))
	b := startDaemon(t, nil, loopbackConfig(t, subnet+"2", ""))
	bootstrap := func(name, more string) result {
		return a.run(strings.Fields(fmt.Sprintf("bootstrap %s --fec ldp:192.0.2.2/32 --link overlay --next-hop %s2 --multiplier 9 %s", name, subnet, more))...)
	}
	if got := a.run("show", "--json").stdout; got != `{"sessions":[],"total":0}`+"\n" {
		t.Error(got)
	}

	b.run("bootstrap", "from-a", "--fec", "ldp:192.0.2.2/32", "--in-label", "100").expect(t, 0, "added")
	b.run("show", "from-a").expect(t, 0, "has no session")
	bootstrap("to-b", "--labels 100 --wait --timeout 30s").expect(t, 0, "to-b", "up", "rfc7759")
	bootstrap("to-b", "--labels 100 --interval 100ms").expect(t, 0, "nothing changed")
	bootstrap("to-b", "--labels 100 --json").expect(t, 0, `{"added":false,"changed":false}`)
	bootstrap("to-b", "--labels 100 --json --wait").expect(t, 0, `"state":"up"`, `"down_count_since":"2`)
	a.run("show").expect(t, 0, "DOWNS counts since each session began, at 2")
	bootstrap("to-b", "--labels 101").expect(t, 1, "tear it down first")
	bootstrap("bad", "--labels 100 --interval 10 --key 9").expect(t, 2, "monitor.interval: 10 has no unit", "monitor.key: no key has id 9")
	a.run("show", "to-b").expect(t, 0, "PROPOSED", "discriminators")
	a.run("ping", "to-b", "-c", "2", "--timeout", "20s").expect(t, 0, "2 sent, 2 answered")
	b.run("ping", "from-a").expect(t, 1, "no outgoing side")
	a.run("ping", "to-b", "-c", "0").expect(t, 2, "count")

	var shown struct{ Sessions []map[string]json.RawMessage }
	must(t, json.Unmarshal([]byte(a.run("show", "to-b", "--json").stdout), &shown))
	for field, want := range map[string]string{
		"name": `"to-b"`, "fec": `"ldp:192.0.2.2/32"`, "role": `"ingress"`, "bootstrap": `"rfc7759"`, "encap": `"udp"`,
		"state": `"up"`, "tx_interval_us": "100000", "down_count": "0", "defects": "[]",
	} {
		if got := string(shown.Sessions[0][field]); got != want {
			t.Errorf("%s is %s, want %s", field, got, want)
		}
	}

	bootstrap("keyed", "--labels 100 --key 7 --wait --timeout 10ms").expect(t, 1, "keyed is not up")
	bootstrap("astray", "--labels 999").expect(t, 0)
	a.run("ping", "astray", "-c", "1", "--timeout", "20s").expect(t, 1, "no label entry")
	a.await(3, func(s session) bool {
		return s.Name != "keyed" || strings.Contains(s.Reason, "the egress does not accept the key with id 7")
	})
	if r := a.run("show").expect(t, 0, "keyed: the egress does not accept the key with id 7"); strings.Contains(r.stdout+a.run("show", "--json").stdout, "hunter2") {
		t.Error("a secret was shown")
	}

	must(t, a.Process.Signal(syscall.SIGHUP))
	a.run("teardown", "to-b").expect(t, 0)
	b.await(0, isUp)
	for _, command := range []string{"teardown", "show", "ping"} {
		a.run(command, "to-b").expect(t, 1, `there is no path named "to-b"`)
	}
}

func TestWatchStreamsEventsUntilTheDaemonStops(t *testing.T) {
	t.Parallel()
	subnet := loopbackSubnet()
	a := startDaemon(t, nil, loopbackConfig(t, subnet+"1", ""))
	b := startDaemon(t, nil, loopbackConfig(t, subnet+"2", "paths: [{name: p, fec: 'ldp:192.0.2.2/32', in: {label: 100}}]"))
	text, asJSON := background(t, nil, "watch", "--socket", a.socket), background(t, nil, "watch", "--json", "--socket", a.socket)
	path := strings.Fields("bootstrap p --fec ldp:192.0.2.2/32 --link overlay --labels 100 --multiplier 9 --wait --timeout 30s --next-hop " + subnet + "2")
	sees := func(p *process, want string) error {
		if !strings.Contains(p.printed(), want) {
			return fmt.Errorf("no %q in\n%s", want, p.printed())
		}
		return nil
	}
	eventually(t, func() error { // until both have subscribed
		a.run("teardown", "p")
		a.run(path...).expect(t, 0)
		if err := sees(text, "-> up"); err != nil {
			return err
		}
		return sees(asJSON, `"state":"up"`)
	})

	b.signal(syscall.SIGKILL)
	eventually(t, func() error {
		return sees(text, "p  ingress  up -> down (loss-of-continuity): no BFD packet came from the egress")
	})
	eventually(t, func() error {
		return sees(asJSON, `"state":"down","previous_state":"up","diagnostic":"control-expiry"`)
	})
	if status := text.signal(syscall.SIGINT); status != 0 {
		t.Errorf("interrupted, it exits with %d", status)
	}
	a.signal(syscall.SIGTERM)
	if status := asJSON.signal(0); status != 1 || sees(asJSON, `"kind":"removed"`) != nil || sees(asJSON, "lspoam: the daemon has stopped") != nil {
		t.Errorf("without its daemon, it exits with %d", status)
	}
}

func TestEachObstacleGetsOneLineWithItsRemedy(t *testing.T) {
	t.Parallel()
	subnet, dir := loopbackSubnet(), scratch(t)
	running := startDaemon(t, nil, loopbackConfig(t, subnet+"1", ""))
	onInterface := func(name string) string {
		return writeConfig(t, fmt.Sprintf("{node: {address: %s2}, links: [{name: core, interface: %s}]}", subnet, name))
	}
	daemon := func(config, socket string) result { return lspoam(t, "daemon", "-c", config, "--socket", socket) }
	unprivileged := exec.Command(program(t), "daemon", "-c", onInterface("lo"))
	if os.Geteuid() == 0 {
		unprivileged.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	}
	free, other := filepath.Join(dir, "sock"), loopbackConfig(t, subnet+"3", "")
	for want, r := range map[string]result{
		"CAP_NET_RAW; run as root":        finish(t, unprivileged),
		"already in use; stop":            daemon(running.config, free),
		"another daemon is listening":     daemon(other, running.socket),
		"exists and is not a socket":      daemon(other, other),
		"start one with `lspoam daemon":   lspoam(t, "show", "--socket", free),
		"no daemon is running at " + free: lspoam(t, "watch", "--socket", free),
	} {
		if r.expect(t, 1, want); strings.Count(r.stdout+r.stderr, "\n") != 1 {
			t.Errorf("not one line: %q", r.stdout+r.stderr)
		}
	}
	if info, err := os.Stat(running.socket); err != nil || info.Mode().Perm() != 0o660 {
		t.Error(info, err)
	}
}

func TestWrongUsageOrConfigExitsWith2(t *testing.T) {
	t.Parallel()
	bad := writeConfig(t, "node: {addr: 192.0.2.1}\naccept: {min_interval: 10}")
	for _, command := range []string{"check", "daemon"} {
		lspoam(t, command, "-c", bad).expect(t, 2, "node.address: it is missing", "node.addr: there is no such key", "accept.min_interval: 10 has no unit")
		lspoam(t, command, "-c", bad+".gone").expect(t, 2, "no such file")
	}
	for _, args := range []string{"nonsense", "show --nonsense", "check", "teardown", "bootstrap p", "bootstrap p --fec x --labels 1,x"} {
		lspoam(t, strings.Fields(args)...).expect(t, 2, "--help")
	}
	lspoam(t, "check", "-c", "../configs/reference.yaml").expect(t, 0, "is valid")
	lspoam(t, "version").expect(t, 0, "lspoam ")
}

func TestDemoSavesTrafficThatTsharkReads(t *testing.T) {
	t.Parallel()
	file := filepath.Join(scratch(t), "demo.pcap")
	lspoam(t, "demo", "--pcap", file).expect(t, 0, "after the cut")
	expectWellFormed(t, file)
	for _, filter := range []string{"mpls_echo.tlv.type == 15", "mpls_echo.tlv.type == 16", "mpls_echo.tlv.type == 27", "mpls_echo.return_code == 3", "bfd.auth.type == 5", "bfd.diag == 1"} {
		if len(tshark(t, file, filter, "frame.number")) == 0 {
			t.Errorf("no packet with %s", filter)
		}
	}
}
