package integration

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// install puts a new copy of the program under that name, as a package manager does.
func install(t testing.TB, file string) {
	must(t, copyProgram(program(t), file+".new"))
	must(t, os.Rename(file+".new", file))
}

// startInstalled runs a daemon from a copy of the program, with a store.
func startInstalled(t testing.TB, h *host, config string) *daemon {
	d := &daemon{host: h, config: config, socket: filepath.Join(scratch(t), "sock"), process: &process{t: t}}
	text, err := os.ReadFile(config)
	must(t, err)
	must(t, os.WriteFile(config, append([]byte("state_dir: state\nrestart_time: 30s\n"), text...), 0o644))
	file := filepath.Join(scratch(t), "lspoam")
	install(t, file)
	d.process = launch(t, h, exec.Command(file, "daemon", "-c", config, "--socket", d.socket))
	d.awaitSocket()
	return d
}

// upgrade replaces the program, and wants the daemon to run the new file afterwards.
func (d *daemon) upgrade() {
	install(d.t, d.Path)
	r := d.run("restart").expect(d.t, 0, "the new process runs")
	if running, err := os.Readlink(fmt.Sprintf("/proc/%d/exe", d.Process.Pid)); running != d.Path || strings.Contains(r.stdout, "did not confirm") {
		d.t.Errorf("it runs %s: %v\n%s", running, err, r.stdout)
	}
}

// The benchmark does the same at 10 ms × 3, which a busy test machine could not keep.
func TestUpgradeOfEitherEndKeepsAuthenticatedSessionsUp(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	const n = 200
	configA, configB := overEth0(load{n, 100 * ms}, "key: 5, bootstrap: draft01, timers: ping, multiplier: 40", true).configs(t)
	b, a := startInstalled(t, hostB, configB), startInstalled(t, hostA, configA)
	settled := func(s session) bool { return neverDown(s) && s.DetectTime == 4e6 }
	before := a.await(n, settled)
	watcher := background(t, nil, "watch", "--socket", a.socket)
	watcher.awaitPrinted("events follow")
	for _, d := range []*daemon{a, b} {
		d.upgrade()
		b.await(n, settled)
		if after := a.await(n, settled); !slices.EqualFunc(before, after, func(x, y session) bool { return x.Local == y.Local && x.Remote == y.Remote }) {
			t.Fatal("the discriminators have changed")
		}
	}
	eventually(t, func() error {
		if snapshots := strings.Count(watcher.printed(), "events follow"); snapshots != 2 {
			return fmt.Errorf("%d snapshots", snapshots)
		}
		return nil
	})
	for reason := range a.drops() {
		if strings.Contains(reason, "auth") {
			t.Error(a.drops())
		}
	}
}

func TestBIRDSeesNoDownDuringALongRestart(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	sessions := everyAdjacency(hostA, hostB)[1:]
	sessions = append(sessions, joinAgain(hostA, hostB, 1))
	sessions[len(sessions)-1].auth = "meticulous-keyed-sha1"
	bird := newBIRD(hostB, mirrored(sessions))
	bird.start()
	d := startInstalled(t, hostA, writeConfig(t, peersConfig(sessions)))
	d.await(len(sessions), upAt(100*ms))
	d.upgrade()

	if status := d.signal(syscall.SIGUSR1); status != 0 {
		t.Fatal(status)
	}
	time.Sleep(3 * time.Second) // longer than the usual detection time
	d.command = "daemon"
	d.start(t)
	eventually(t, func() error {
		if shown := bird.birdc("show bfd sessions").stdout; strings.Count(shown, " 2.000") != len(sessions) {
			return fmt.Errorf("the timers are not restored:\n%s", shown)
		}
		return nil
	})
	d.await(len(sessions), neverDown)
	if up, downs := bird.count(); up != len(sessions) || downs != 0 {
		t.Errorf("BIRD: %d up, %d downs", up, downs)
	}
}

func TestRestartThatCannotSucceedIsCalledOff(t *testing.T) {
	t.Parallel()
	a, b := loopbackPair(t, "state_dir: state")
	b.run("restart").expect(t, 1, "needs state_dir")
	a.edit("multiplier: 9, key", "multiplie: 9, key")
	a.run("restart").expect(t, 1, "would not start", "multiplie")
	b.await(1, neverDown)
}

func TestSystemdIsToldOfEachPhaseAndFedItsWatchdog(t *testing.T) {
	t.Parallel()
	dir := scratch(t)
	socket, err := net.ListenPacket("unixgram", dir+"/notify")
	must(t, err)
	defer func() { _ = socket.Close() }()
	must(t, socket.SetDeadline(time.Now().Add(2*patience)))
	c := exec.Command(program(t), "daemon", "-c", loopbackConfig(t, loopbackSubnet()+"1", "state_dir: state"), "--socket", dir+"/sock")
	c.Env = append(os.Environ(), "NOTIFY_SOCKET="+dir+"/notify", "WATCHDOG_USEC=300000")
	p := launch(t, nil, c)
	expect := func(wanted ...string) {
		t.Helper()
		for buffer := make([]byte, 256); len(wanted) > 0; {
			n, _, err := socket.ReadFrom(buffer)
			must(t, err)
			if got := string(buffer[:n]); strings.HasPrefix(got, wanted[0]) {
				wanted = wanted[1:]
			} else if got != "WATCHDOG=1" {
				t.Fatalf("%q, want %q", got, wanted[0])
			}
		}
	}
	expect("READY=1", "WATCHDOG=1", "WATCHDOG=1")
	for _, s := range []syscall.Signal{syscall.SIGHUP, syscall.SIGUSR2} {
		must(t, p.Process.Signal(s))
		expect("RELOADING=1\nMONOTONIC_USEC=", "READY=1", "WATCHDOG=1")
	}
	p.signal(syscall.SIGTERM)
	expect("STOPPING=1")
}
