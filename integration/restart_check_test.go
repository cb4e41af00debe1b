package integration

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A restartable is the daemon A of loopbackPair, run from its own copy of the program. Its config
// names its store, its socket and its metrics port.
type restartable struct {
	*daemon
	peer         *daemon
	dir, address string
}

func startRestartable(t *testing.T) restartable {
	subnet, dir := loopbackSubnet(), scratch(t)
	b := startDaemon(t, nil, loopbackConfig(t, subnet+"2", "paths: [{name: p, fec: 'ldp:192.0.2.2/32', in: {label: 100}}]"))
	a := &daemon{socket: dir + "/sock", config: loopbackConfig(t, subnet+"1", fmt.Sprintf(`
state_dir: %[1]s/state
control_socket: %[1]s/sock
restart_time: 30s
metrics: %[2]s1:19884
#more
`, dir, subnet))}
	install(t, dir+"/lspoam")
	a.process = launch(t, nil, exec.Command(dir+"/lspoam", "daemon", "-c", a.config))
	a.awaitSocket()
	a.run(strings.Fields("bootstrap p --fec ldp:192.0.2.2/32 --link overlay --labels 100 --multiplier 9 --next-hop "+subnet+"2")...).expect(t, 0)
	a.await(1, isUp)
	b.await(1, isUp)
	return restartable{a, b, dir, subnet + "1"}
}

// replaceProgram installs a shell script, in which $real is the true program.
func (a restartable) replaceProgram(script string) {
	syscall.ForkLock.RLock() // as in install
	defer syscall.ForkLock.RUnlock()
	must(a.t, os.WriteFile(a.Path+".new", fmt.Appendf(nil, "#!/bin/sh\nreal=%s\n%s\n", program(a.t), script), 0o755))
	must(a.t, os.Rename(a.Path+".new", a.Path))
}

func TestRestartIsRefusedForWhatCheckOnlyWarnsOf(t *testing.T) {
	t.Parallel()
	a := startRestartable(t)
	tcp, err := net.Listen("tcp", a.address+":19885")
	must(t, err)
	defer func() { _ = tcp.Close() }()
	udp, err := net.ListenPacket("udp", a.address+":16635")
	must(t, err)
	defer func() { _ = udp.Close() }()
	if r := lspoam(t, "check", "-c", a.config).expect(t, 0, "is valid"); r.stderr != "" {
		t.Errorf("check warns of the daemon's own ports: %s", r.stderr)
	}
	for _, row := range [][3]string{
		{"#more", "hooks: [{command: [" + a.dir + "/deleted]}]", "hooks[0].command"},
		{":19884", ":19885", "address already in use"},
		{"udp: " + a.address, "udp: '" + a.address + ":16635'", "16635 is already in use"},
		{a.dir + "/state", a.dir + "/lspoam/state", "state_dir: cannot write"},
		{a.dir + "/sock", a.dir + "/state", "is not a socket"},
	} {
		before, err := os.ReadFile(a.config)
		must(t, err)
		a.edit(row[0], row[1])
		lspoam(t, "check", "-c", a.config).expect(t, 0, "warning", row[2])
		a.run("restart").expect(t, 1, "would not start", row[2])
		must(t, os.WriteFile(a.config, before, 0o644))
	}
	a.edit(a.dir+"/sock", a.peer.socket)
	a.run("restart").expect(t, 1, "another daemon is listening")
	a.edit(a.peer.socket, a.dir+"/sock", "state_dir", "#state_dir")
	a.run("restart").expect(t, 1, "needs state_dir")
	a.edit("#state_dir", "state_dir")
	for text, want := range map[string]string{"2": "from a newer lspoam", "x": "is damaged"} {
		must(t, os.WriteFile(a.dir+"/state/format", []byte(text), 0o600))
		a.run("restart").expect(t, 1, want)
	}
	must(t, os.WriteFile(a.dir+"/state/format", []byte("1"), 0o600))
	a.replaceProgram("exit 0")
	a.run("restart").expect(t, 1, "does not answer as lspoam does")
	if strings.Contains(a.printed(), "stopped") {
		t.Error("the daemon has stopped")
	}

	a.edit(a.address+":19884", "'[::ffff:"+a.address+"]:19884'") // another name for its own port
	a.upgrade()
	a.peer.await(1, neverDown)
}

func TestDowngradeIsRefusedIfThisMachineCannotRunTheConfig(t *testing.T) {
	t.Parallel()
	a := startRestartable(t)
	a.replaceProgram(`if [ "$1" = check ]; then echo "$3 is valid"; else exec $real "$@"; fi`)
	a.edit("#more", "hooks: [{command: ["+a.dir+"/deleted]}]")
	a.run("restart").expect(t, 1, "hooks[0].command")
	a.edit("hooks:", "#hooks:")
	a.run("restart").expect(t, 0, "with 1 sessions up")
	a.peer.await(1, neverDown)
}

func TestUpgradeFromADaemonThatOnlyRunsCheckIsTestedToo(t *testing.T) {
	t.Parallel()
	a := startRestartable(t)
	// The script drops the request, and keeps the daemon as the parent of a program with its name.
	a.replaceProgram(`unset LSPOAM_RESTART_CHECK; exec $real "$@"`)
	a.edit("#more", "hooks: [{command: ["+a.dir+"/deleted]}]")
	a.run("restart").expect(t, 1, "hooks[0].command")
	a.edit("hooks:", "#hooks:", "/state", "/moved")
	a.run("restart").expect(t, 1, "cannot move one")
	a.edit("/moved", "/state")
	a.run("restart").expect(t, 0, "with 1 sessions up")
}

func TestRestartIsRefusedIfTheFileHasLostASecretInUse(t *testing.T) {
	t.Parallel()
	a, b := loopbackPair(t, "state_dir: state")
	a.edit("hunter2", "hunter3")
	a.run("restart").expect(t, 1, "secret")
	b.await(1, neverDown)
}

func TestRestartCarriesOverTheStoreAndTheSocket(t *testing.T) {
	t.Parallel()
	a := startRestartable(t)
	for _, move := range [][]string{{"/state", "/moved", "/sock", "/run/moved"}, {"/run/moved", "/sock", "/moved", "/state"}} {
		for i := range move {
			move[i] = a.dir + move[i]
		}
		a.edit(move...)
		r := a.run("restart").expect(t, 0, "the control socket moves to ", "with 1 sessions up")
		_, rest, _ := strings.Cut(r.stdout, "moves to ")
		a.socket = strings.Fields(rest)[0]
		a.await(1, neverDown)
		a.peer.await(1, neverDown)
	}
}

func TestRestartThatDoesNotResumeFails(t *testing.T) {
	t.Parallel()
	a := startRestartable(t)
	a.edit("restart_time: 30s", "restart_time: 1s")
	a.run("reload").expect(t, 0)
	a.replaceProgram(fmt.Sprintf(`[ "$1" = check ] || until [ -e %s/go ]; do sleep 0.1; done; exec $real "$@"`, a.dir))
	a.run("restart").expect(t, 1, "have not resumed")
	must(t, os.WriteFile(a.dir+"/go", nil, 0o600))
	a.awaitSocket()
}

func TestSIGTERMAfterTheSaveStopsTheDaemonAndTellsThePeers(t *testing.T) {
	t.Parallel()
	a := startRestartable(t)
	idle, err := net.Dial("unix", a.socket) // the old process waits a moment for its clients
	must(t, err)
	defer func() { _ = idle.Close() }()
	must(t, a.Process.Signal(syscall.SIGUSR2))
	a.awaitPrinted("the sessions are saved")
	status := a.signal(syscall.SIGTERM)
	if end := a.ProcessState.Sys().(syscall.WaitStatus); end.Signaled() && end.Signal() == syscall.SIGTERM {
		return // on a slow machine, it came while the program was being replaced
	} else if status != 0 {
		t.Fatal(a.ProcessState)
	}
	eventually(t, func() error {
		shown := a.peer.run("show", "--json").stdout
		return errIf(strings.Contains(shown, `"state":"up"`) || strings.Contains(shown, `"signal_fail":true`), "%s", shown)
	})
}

func TestSIGHUPNeverKillsARestartingDaemon(t *testing.T) {
	t.Parallel()
	a := startRestartable(t)
	done := make(chan struct{})
	defer close(done)
	go func() {
		for ticks := time.Tick(2 * time.Millisecond); ; {
			select {
			case <-done:
				return
			case <-ticks:
				_ = a.Process.Signal(syscall.SIGHUP)
			}
		}
	}()
	for range 10 {
		a.run("restart").expect(t, 0, "with 1 sessions up")
	}
	a.peer.await(1, neverDown)
}

func TestFIFOOrDeviceIsAnErrorAndNoHang(t *testing.T) {
	t.Parallel()
	a := startRestartable(t)
	fifo := filepath.Join(a.dir, "fifo")
	must(t, syscall.Mkfifo(fifo, 0o600))
	text, err := os.ReadFile(a.config)
	must(t, err)
	for _, file := range []string{fifo, "/dev/zero"} {
		must(t, os.WriteFile(a.config, fmt.Appendf(text, "keys: [{id: 1, type: keyed-sha1, secret_file: %s}]", file), 0o644))
		a.run("reload").expect(t, 2, "secret_file", "use a regular file")
		a.run("restart").expect(t, 1, "secret_file", "use a regular file")
		lspoam(t, "check", "-c", file).expect(t, 2, "use a regular file")
	}
	must(t, os.Rename(fifo, a.config))
	a.run("reload").expect(t, 1, "use a regular file")
	for _, file := range []string{"/dev/stdin", "/dev/fd/0"} {
		piped := exec.Command(program(t), "check", "-c", file)
		piped.Stdin = strings.NewReader(string(text))
		finish(t, piped).expect(t, 0, "is valid")
	}
}

func TestRestartOfTheLargestNodeResumes(t *testing.T) {
	if os.Getenv("LSPOAM_TEST_STRICT") == "" || testing.Short() {
		t.Skip("it takes a minute and a gigabyte, and too long under the race detector; set LSPOAM_TEST_STRICT=1, without -short")
	}
	a := startRestartable(t)
	var paths strings.Builder
	for i := range 99_999 {
		fmt.Fprintf(&paths, "\n  - {name: p%d, fec: 'ldp:10.%d.%d.%d/32', in: {label: %d}}", i, i>>16, i>>8&255, i&255, 1000+i)
	}
	a.edit("restart_time: 30s", "restart_time: 1s", "#more", "paths:"+paths.String())
	a.run("reload").expect(t, 0)
	t.Log(a.run("restart").expect(t, 0, "with 1 sessions up").stdout)
	a.peer.await(1, neverDown)
}

func TestRestartIsRefusedIfAPathFromTheAPIWouldNotRun(t *testing.T) {
	t.Parallel()
	a := startRestartable(t)
	a.edit("name: overlay", "name: renamed")
	a.run("restart").expect(t, 1, `such as "p"`, "overlay")
	a.edit("name: renamed", "name: overlay")

	a.run("bootstrap", "in", "--fec", "ldp:192.0.2.9/32", "--in-label", "200", "--server", "p").expect(t, 0)
	a.run("restart").expect(t, 0, "with 1 sessions up")

	a.run("bootstrap", "out", "--fec", "ldp:192.0.2.8/32", "--in-label", "201", "--server", "in").expect(t, 0)
	a.edit("#more", "paths: [{name: in, fec: 'ldp:192.0.2.9/32', in: {label: 200}}]") // the config takes it over
	a.run("restart").expect(t, 0, "with 1 sessions up")
	a.edit("name: in,", "name: other,")
	a.run("reload").expect(t, 1)
	a.run("restart").expect(t, 1, `such as "out"`, "server")
	a.peer.await(1, neverDown)
}

func TestRestartGoesAheadOnceTheFileHasTheOldSecretAgain(t *testing.T) {
	t.Parallel()
	a, b := loopbackPair(t, "state_dir: state")
	a.edit("hunter2", "hunter3")
	a.run("reload").expect(t, 0)
	a.run("restart").expect(t, 1, "put the old secret back")
	a.edit("hunter3", "hunter2")
	a.run("restart").expect(t, 0, "with 1 sessions up")
	for _, d := range []*daemon{a, b} {
		d.await(1, func(s session) bool { return neverDown(s) && isUp(s) })
	}
}

func TestRestartIsRefusedIfTheStoreWouldTakeTheSocketsName(t *testing.T) {
	t.Parallel()
	a := startRestartable(t)
	a.edit(a.dir+"/state", a.dir+"/new/state", a.dir+"/sock", a.dir+"/new")
	a.run("restart").expect(t, 1, "state_dir needs a folder of that name")
	a.peer.await(1, neverDown)
}

func TestRestartFollowsASocketThatIsRelativeToTheDaemonsFolder(t *testing.T) {
	t.Parallel()
	d := &daemon{config: loopbackConfig(t, loopbackSubnet()+"1", "state_dir: state\ncontrol_socket: first")}
	c := exec.Command(program(t), "daemon", "-c", d.config)
	c.Dir = scratch(t)
	d.process, d.socket = launch(t, nil, c), c.Dir+"/first"
	d.awaitSocket()
	d.edit("first", "second")
	d.run("restart").expect(t, 0, "/second", "the new process runs")
}

func TestBlockedLogAndIdleClientDoNotUseUpTheShortestHold(t *testing.T) {
	t.Parallel()
	unread, log, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() { _, _ = unread.Close(), log.Close() })
	size, err := unix.FcntlInt(log.Fd(), unix.F_GETPIPE_SZ, 0)
	must(t, err)
	_, err = log.Write(make([]byte, size))
	must(t, err)
	d := &daemon{config: loopbackConfig(t, loopbackSubnet()+"1", "state_dir: state\nrestart_time: 1s"), socket: scratch(t) + "/sock"}
	c := exec.Command("sh", "-c", `exec "$@" 2>&3`, "sh", program(t), "daemon", "-c", d.config, "--socket", d.socket)
	c.ExtraFiles = []*os.File{log}
	d.process = launch(t, nil, c)
	d.awaitSocket()
	idle, err := net.Dial("unix", d.socket)
	must(t, err)
	defer func() { _ = idle.Close() }()
	d.run("restart").expect(t, 0, "the new process runs")
}

func TestSIGUSR1WhileTheNextProgramLoadsIsNotLost(t *testing.T) {
	t.Parallel()
	a := startRestartable(t)
	a.replaceProgram(`[ "$1" = check ] || kill -USR1 $$; exec $real "$@"`)
	must(t, a.Process.Signal(syscall.SIGUSR2))
	eventually(t, func() error {
		return errIf(strings.Count(a.printed(), "the sessions are saved") != 2, "the next process has not saved the sessions")
	})
	must(t, a.Wait())
}
