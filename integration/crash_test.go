package integration

import (
	"strings"
	"syscall"
	"testing"
)

// systemd takes exit status 2 for a bad config, and does not restart the daemon.
func TestCrashDoesNotEndWithTheStatusOfABadConfig(t *testing.T) {
	t.Parallel()
	for _, crash := range []syscall.Signal{syscall.SIGABRT, syscall.SIGSEGV} {
		d := startDaemon(t, nil, writeConfig(t, "node: {address: 127.0.0.1}"))
		d.signal(crash)
		if end := d.ProcessState.Sys().(syscall.WaitStatus); end.Signal() != syscall.SIGABRT {
			t.Errorf("after %q the daemon ended with %q, want SIGABRT", crash, d.ProcessState)
		}
		if !strings.Contains(d.printed(), "goroutine ") {
			t.Errorf("after %q the daemon printed no stack", crash)
		}
	}
	lspoam(t, "daemon", "-c", writeConfig(t, "no_such_key: 1")).expect(t, 2, "no_such_key")
}
