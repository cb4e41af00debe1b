package integration

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"
)

// A process runs in the background until the test ends.
type process struct {
	*exec.Cmd
	t      testing.TB
	output string // a file
}

// background starts the binary on h, or beside the test if h is nil.
func background(t testing.TB, h *host, args ...string) *process {
	t.Helper()
	return backgroundAs(t, h, nil, args...)
}

func backgroundAs(t testing.TB, h *host, user *syscall.SysProcAttr, args ...string) *process {
	t.Helper()
	c := exec.Command(program(t), args...)
	c.SysProcAttr = user
	return launch(t, h, c)
}

func launch(t testing.TB, h *host, c *exec.Cmd) *process {
	t.Helper()
	args := c.Args[1:]
	chooseEngine(t, h, args)
	p := &process{Cmd: c, t: t, output: filepath.Join(scratch(t), "output")}
	file, err := os.Create(p.output)
	must(t, err)
	defer func() { _ = file.Close() }()
	p.Stdout, p.Stderr = file, file
	must(t, h.do(p.Start))
	t.Cleanup(func() {
		if p.ProcessState == nil {
			// The race detector also reports through the exit status.
			if status := p.signal(syscall.SIGTERM); status != 0 {
				t.Errorf("%v exited with %d", args, status)
			}
		}
		if text := p.printed(); t.Failed() {
			t.Logf("%v printed:\n%s", args, text[max(len(text)-4000, 0):])
		}
	})
	return p
}

func (p *process) printed() string {
	text, _ := os.ReadFile(p.output)
	return string(text)
}

// signal returns the exit status that follows.
func (p *process) signal(s syscall.Signal) int {
	_ = p.Process.Signal(s)
	defer time.AfterFunc(patience, func() { _ = p.Process.Kill() }).Stop()
	_ = p.Wait()
	return p.ProcessState.ExitCode()
}

type daemon struct {
	*process
	host                    *host
	command, config, socket string
}

func startDaemon(t testing.TB, h *host, configFile string) *daemon {
	t.Helper()
	return startNode(t, h, "daemon", configFile)
}

func startReflector(t testing.TB, h *host, configFile string) *daemon {
	t.Helper()
	return startNode(t, h, "reflector", configFile)
}

func startNode(t testing.TB, h *host, command, configFile string) *daemon {
	t.Helper()
	d := &daemon{host: h, command: command, config: configFile, socket: filepath.Join(scratch(t), "sock")}
	d.start(t)
	return d
}

func (d *daemon) start(t testing.TB) {
	t.Helper()
	d.process = background(t, d.host, d.command, "-c", d.config, "--socket", d.socket)
	d.awaitSocket()
}

func (d *daemon) awaitSocket() {
	d.t.Helper()
	eventually(d.t, func() error {
		if r := d.run("stats"); r.status != 0 {
			return errors.New(r.stderr)
		}
		return nil
	})
}

func (d *daemon) run(args ...string) result {
	d.t.Helper()
	c := exec.Command(program(d.t), args...)
	c.Env = append(os.Environ(), "LSPOAM_SOCKET="+d.socket, "GORACE=atexit_sleep_ms=0")
	return finish(d.t, c)
}

// A session has the fields of `show --json` that the tests look at.
type session struct {
	Name, Role, Bootstrap, Encap, State, Reason string
	Local                                       uint32 `json:"local_discriminator"`
	Remote                                      uint32 `json:"remote_discriminator"`
	DetectTime                                  int    `json:"detect_time_us"`
	Downs                                       int    `json:"down_count"`
	Defects                                     []string
	Mode, Diagnostic                            string
	Expected                                    string `json:"expected_mep_id"`
	Received                                    string `json:"received_mep_id"`
	CC                                          string `json:"vccv_cc"`
	CV                                          string `json:"vccv_cv"`
	Blocked, Alarm, Suppressed                  bool
	SignalFail                                  bool `json:"signal_fail"`
	Loss                                        loss
	Engine                                      string
	EngineReason                                string `json:"engine_reason"`
}

func (d *daemon) sessions() []session {
	d.t.Helper()
	var list struct{ Sessions []session }
	must(d.t, json.Unmarshal([]byte(d.run("show", "--json").expect(d.t, 0).stdout), &list))
	return list.Sessions
}

// await waits until there are n sessions, and all are good.
func (d *daemon) await(n int, good func(session) bool) (all []session) {
	d.t.Helper()
	eventually(d.t, func() error {
		all = d.sessions()
		if bad := slices.IndexFunc(all, func(s session) bool { return !good(s) }); bad >= 0 {
			return fmt.Errorf("%+v", all[bad])
		}
		if len(all) != n {
			return fmt.Errorf("%d sessions, want %d", len(all), n)
		}
		return nil
	})
	return all
}

func (d *daemon) drops() map[string]string {
	d.t.Helper()
	var stats struct{ Drops map[string]string }
	must(d.t, json.Unmarshal([]byte(d.run("stats", "--json").stdout), &stats))
	return stats.Drops
}

// awaitAnswered waits until the first discriminator has answered exactly n requests.
func (d *daemon) awaitAnswered(n int) {
	d.t.Helper()
	eventually(d.t, func() error {
		var list struct{ Discriminators []struct{ Answered string } }
		if err := json.Unmarshal([]byte(d.run("discriminators", "--json").stdout), &list); err != nil || list.Discriminators[0].Answered != fmt.Sprint(n) {
			return errors.Join(err, fmt.Errorf("%+v, want %d; drops %v", list, n, d.drops()))
		}
		return nil
	})
}

// isUp also wants the slow start to be over.
func isUp(s session) bool { return s.State == "up" && len(s.Defects) == 0 && s.DetectTime < 1e6 }

func hasFailed(s session) bool { return s.State == "down" && s.Downs > 0 && len(s.Defects) > 0 }
