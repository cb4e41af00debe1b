package hook

import (
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// catchIgnoredSignals has this process catch and discard each signal that it ignores. A program
// inherits an ignored signal, but starts with the default action for one that is caught.
func catchIgnoredSignals() {
	// Package signal does not know of all that were ignored when the process began.
	var ignored uint64
	status, _ := os.ReadFile("/proc/self/status")
	_, mask, _ := strings.Cut(string(status), "SigIgn:")
	_, _ = fmt.Sscanf(mask, "%x", &ignored)

	discarded := make(chan os.Signal, 1)
	for s := syscall.Signal(1); s <= 64; s++ {
		if ignored>>(s-1)&1 != 0 || signal.Ignored(s) {
			signal.Notify(discarded, s)
		}
	}
}

// withNoSignalBlocked calls start on a thread with an empty signal mask, which a program inherits.
func withNoSignalBlocked(start func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var none, usual unix.Sigset_t
	if err := unix.PthreadSigmask(unix.SIG_SETMASK, &none, &usual); err != nil {
		return err
	}
	defer func() { _ = unix.PthreadSigmask(unix.SIG_SETMASK, &usual, nil) }()
	return start()
}
