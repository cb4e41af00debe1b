package guest

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// patience bounds every wait. Nothing here measures time, so it is generous.
const patience = 2 * time.Minute

// needGuest skips even with LSPOAM_TEST_STRICT, because CI runs these tests in a step of their own.
func needGuest(t testing.TB) {
	t.Helper()
	if os.Getenv("LSPOAM_GUEST") == "" {
		t.Skip("needs the guest, for kernel MPLS and systemd: use integration/guest/run")
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func errIf(wrong bool, format string, args ...any) error {
	if wrong {
		return fmt.Errorf(format, args...)
	}
	return nil
}

// eventually waits until check has no complaint.
func eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for {
		err := check()
		if err == nil || time.Now().After(deadline) {
			must(t, err)
			return
		}
		time.Sleep(500 * time.Millisecond)
	}
}

// A result is what a command printed, and its exit status.
type result struct {
	stdout, stderr string
	status         int
}

// expect wants that exit status, and each text somewhere in the output.
func (r result) expect(t testing.TB, status int, texts ...string) result {
	t.Helper()
	wrong := r.status != status
	for _, text := range texts {
		wrong = wrong || !strings.Contains(r.stdout+r.stderr, text)
	}
	if wrong {
		t.Fatalf("want status %d with %q, got %d:\n%s%s", status, texts, r.status, r.stdout, r.stderr)
	}
	return r
}

// run runs a command on the router, and waits for its end.
func (r *router) run(program string, args ...string) result {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	c := exec.CommandContext(ctx, program, args...)
	c.Env, c.Stdout, c.Stderr, c.WaitDelay = r.environment(), &stdout, &stderr, time.Second
	must(r.t, r.do(c.Start))
	_ = c.Wait()
	return result{stdout.String(), stderr.String(), c.ProcessState.ExitCode()}
}

// sh runs a shell script on the router, and returns its output. Every command in it must succeed.
func (r *router) sh(format string, args ...any) string {
	r.t.Helper()
	return r.run("sh", "-exc", fmt.Sprintf(format, args...)).expect(r.t, 0).stdout
}

// A process runs in the background, until the test ends at the latest.
type process struct {
	*exec.Cmd
	output string // a file
}

// background starts a program on the router. If the test fails, it logs what the program printed.
func (r *router) background(program string, args ...string) *process {
	r.t.Helper()
	file, err := os.CreateTemp(r.dir, filepath.Base(program)+"*.log")
	must(r.t, err)
	defer func() { _ = file.Close() }()
	p := &process{exec.Command(program, args...), file.Name()}
	p.Env, p.Stdout, p.Stderr, p.SysProcAttr = r.environment(), file, file, &syscall.SysProcAttr{Setpgid: true}
	must(r.t, r.do(p.Start))
	r.t.Cleanup(func() {
		p.stop(syscall.SIGKILL)
		if r.t.Failed() {
			text := p.printed()
			r.t.Logf("%s on %s printed:\n%s", program, r.name, text[max(len(text)-3000, 0):])
		}
	})
	return p
}

func (p *process) printed() string {
	text, _ := os.ReadFile(p.output)
	return string(text)
}

// hasEnded leaves the exit status for stop.
func (p *process) hasEnded() bool {
	var info unix.Siginfo
	err := unix.Waitid(unix.P_PID, p.Process.Pid, &info, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil)
	return err != nil || info.Signo != 0
}

// stop sends a signal to the process and its children, and waits for its end.
func (p *process) stop(s syscall.Signal) {
	if p.ProcessState == nil {
		_ = syscall.Kill(-p.Process.Pid, s)
		_ = p.Wait()
	}
}
