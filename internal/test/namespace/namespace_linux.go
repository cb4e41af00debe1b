// Package namespace runs a test in its own user, mount and network namespaces, where it
// may change mounts, interfaces and firewall rules without touching the host.
package namespace

import (
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// insideVariable is set in the environment of the process that is in the namespaces.
const insideVariable = "LSPOAM_TEST_IN_NAMESPACE"

// Run starts the calling test again in a new process inside new namespaces, and runs body
// there. It must be the only call in a top-level test or benchmark.
func Run(t testing.TB, body func()) {
	t.Helper()
	if os.Getenv(insideVariable) != "" {
		body()
		return
	}
	name := "^" + regexp.QuoteMeta(t.Name()) + "$"
	args := []string{"-test.v", "-test.run=" + name}
	b, isBenchmark := t.(*testing.B)
	if isBenchmark {
		args = []string{"-test.run=^$", "-test.bench=" + name, "-test.benchtime=1x"}
	}
	child := exec.CommandContext(t.Context(), os.Args[0], args...)
	child.Env = append(os.Environ(), insideVariable+"=1")
	child.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := child.CombinedOutput()
	if _, ran := errors.AsType[*exec.ExitError](err); !ran {
		Need(t, "user namespaces", err)
	}
	switch {
	case err != nil:
		t.Fatalf("%v\n%s", err, output)
	case strings.Contains(string(output), "--- SKIP"):
		t.Skipf("%s", output)
	case isBenchmark:
		_, _ = os.Stdout.Write(output)
		b.SkipNow() // the figures are the child's
	}
}

// Need skips the test if err says that the machine lacks something. With LSPOAM_TEST_STRICT
// set, it fails the test instead.
func Need(t testing.TB, what string, err error) {
	t.Helper()
	switch {
	case err == nil:
	case os.Getenv("LSPOAM_TEST_STRICT") != "":
		t.Fatalf("needs %s: %v", what, err)
	default:
		t.Skipf("needs %s: %v", what, err)
	}
}
