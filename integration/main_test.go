package integration

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// patience bounds every wait. Nothing here measures time, so it is generous.
const patience = 30 * time.Second

var buildDir string

var givenProgram = flag.String("program", "", "test a copy of this lspoam, instead of building one")

func TestMain(m *testing.M) {
	if role := os.Getenv(roleVariable); role != "" {
		play(role)
		return
	}
	var err error
	if buildDir, err = os.MkdirTemp("", "lspoam"); err != nil {
		panic(err)
	}
	status := m.Run()
	_ = os.RemoveAll(buildDir)
	os.Exit(status)
}

var build = sync.OnceValues(func() (string, error) {
	file := filepath.Join(buildDir, "lspoam")
	if *givenProgram != "" {
		return file, errors.Join(copyProgram(*givenProgram, file), os.Chmod(buildDir, 0o755))
	}
	// The test cache takes note of the files that a test looks at.
	err := filepath.WalkDir("..", func(name string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(name, ".go") {
			_, err = os.Stat(name)
		}
		return err
	})
	command := exec.Command("go", "build", "-o", file, "../cmd/lspoam")
	command.Env = append(os.Environ(), "CGO_ENABLED=0")
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		command = exec.Command("go", "build", "-race", "-o", file, "../cmd/lspoam")
	}
	if out, err := command.CombinedOutput(); err != nil {
		return "", errors.New(string(out))
	}
	return file, errors.Join(err, os.Chmod(buildDir, 0o755))
})

func copyProgram(from, to string) error {
	binary, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	syscall.ForkLock.RLock() // a child that held the file open for writing would make it busy
	defer syscall.ForkLock.RUnlock()
	return os.WriteFile(to, binary, 0o755)
}

func program(t testing.TB) string {
	t.Helper()
	file, err := build()
	must(t, err)
	return file
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// need ends a test that lacks something.
func need(t testing.TB, what string, err error) {
	t.Helper()
	switch {
	case err == nil:
	case os.Getenv("LSPOAM_TEST_STRICT") != "":
		t.Fatalf("needs %s: %v", what, err)
	default:
		t.Skipf("needs %s: %v", what, err)
	}
}

// eventually waits until check has no complaint.
func eventually(t testing.TB, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		if err := check(); err == nil || time.Now().After(deadline) {
			must(t, err)
			return
		}
	}
}

func errIf(wrong bool, format string, args ...any) error {
	if wrong {
		return fmt.Errorf(format, args...)
	}
	return nil
}

// scratch returns a folder whose name is short enough for a socket in it.
func scratch(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp(buildDir, "")
	must(t, err)
	must(t, os.Chmod(dir, 0o755))
	return dir
}

func writeConfig(t testing.TB, text string) string {
	t.Helper()
	file := filepath.Join(scratch(t), "config.yaml")
	must(t, os.WriteFile(file, []byte(text), 0o644))
	return file
}

// A result is what a command printed, and its exit status.
type result struct {
	stdout, stderr string
	status         int
}

func finish(t testing.TB, c *exec.Cmd) result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	c.Stdout, c.Stderr = &stdout, &stderr
	must(t, c.Start())
	defer time.AfterFunc(2*patience, func() { _ = c.Process.Kill() }).Stop()
	_ = c.Wait()
	return result{stdout.String(), stderr.String(), c.ProcessState.ExitCode()}
}

func lspoam(t testing.TB, args ...string) result {
	t.Helper()
	return finish(t, exec.Command(program(t), args...))
}

// expect wants that exit status, and each text somewhere in the output.
func (r result) expect(t testing.TB, status int, texts ...string) result {
	t.Helper()
	if r.status != status || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(r.stdout+r.stderr, text) }) {
		t.Fatalf("want status %d with %q, got %d:\n%s%s", status, texts, r.status, r.stdout, r.stderr)
	}
	return r
}
