package main

import (
	"context"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// stopVariable tells the next process that SIGTERM came after the sessions were saved.
const stopVariable = "LSPOAM_RESTART_STOP"

// nodeSignals has a channel for each signal, so that a flood of one cannot crowd out another.
type nodeSignals struct {
	reload, restart, exit chan os.Signal
	// Only release reads these, so they keep a signal that came too late for the daemon.
	stopAsked, exitAsked chan os.Signal
}

func catch(signals ...os.Signal) chan os.Signal {
	caught := make(chan os.Signal, 1)
	signal.Notify(caught, signals...)
	return caught
}

func catchSignals() *nodeSignals {
	// Keep running if the reader of the log exits. If SIGPIPE were ignored, hooks would inherit that.
	catch(syscall.SIGPIPE)
	return &nodeSignals{
		reload: catch(syscall.SIGHUP), restart: catch(syscall.SIGUSR2), exit: catch(syscall.SIGUSR1),
		stopAsked: catch(syscall.SIGTERM, syscall.SIGINT), exitAsked: catch(syscall.SIGUSR1),
	}
}

// inheritStop returns ctx, which has ended if the process before this one was asked to stop.
func inheritStop(ctx context.Context) context.Context {
	if os.Getenv(stopVariable) == "" {
		return ctx
	}
	ctx, stop := context.WithCancel(ctx)
	stop()
	return ctx
}

// release readies the process for an exec, and reports whether it has been asked to stop or to exit.
//
// An exec drops a signal that was caught and not yet read, and gives each caught signal its default
// action, which is to kill. So from here on SIGTERM and SIGINT end the process at once, and the
// others are ignored. The next process reads the config anyway. SIGUSR1 is also blocked on the
// caller's thread, so from the exec on the kernel keeps it until the next process catches it.
func (s *nodeSignals) release() (stop, exit bool) {
	for _, number := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		setDefaultAction(number)
	}
	signal.Stop(s.stopAsked) // it waits for a signal that is on its way to the channel
	signal.Stop(s.exitAsked)
	signal.Ignore(syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGUSR2)
	runtime.LockOSThread()
	var kept unix.Sigset_t
	kept.Val[0] = 1 << (syscall.SIGUSR1 - 1)
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, &kept, nil) // it fails only for a wrong argument
	return len(s.stopAsked) > 0, len(s.exitAsked) > 0
}

// setDefaultAction asks the kernel itself, because signal.Reset leaves Go's handler in place.
func setDefaultAction(number syscall.Signal) {
	const maskBytes = 8
	var action [4]uint64                                                                                                     // a struct sigaction, in which zero is SIG_DFL
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(number), uintptr(unsafe.Pointer(&action)), 0, maskBytes, 0, 0) // it fails only for a wrong number
}
