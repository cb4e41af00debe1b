package loop

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
)

// guardWait is the least time by which the loop is overdue when the guard wakes, and how long the
// guard then waits for it.
const guardWait = 3 * time.Millisecond

// A guard takes the real-time priority from a thread that no longer runs the loop. When the Go
// runtime preempts the loop, its thread goes on with other work, such as reading a config. That
// would starve the ordinary thread which now has the loop, for up to a second.
//
// The guard has a thread of its own, which sleeps for as long as the loop is on time.
type guard struct {
	timer    int
	firesAt  bfd.Instant // the loop's goroutine owns it
	beats    atomic.Uint64
	stopping atomic.Bool
	stopped  chan struct{}
}

// start calls overdue whenever the loop does not come back in time.
func (g *guard) start(loop unix.SchedAttr, usual *unix.SchedAttr, overdue func()) (err error) {
	g.timer, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC)
	if err != nil {
		return fmt.Errorf("cannot make a timer: %w", err)
	}
	g.stopped = make(chan struct{})
	go func() {
		defer close(g.stopped)
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		above := loop
		above.Priority++
		if unix.SchedSetAttr(0, &above, 0) != nil { // it can then still act from another core
			_ = unix.SchedSetAttr(0, &loop, 0)
		}
		defer func() { _ = unix.SchedSetAttr(0, new(*usual), 0) }()
		g.watch(overdue)
	}()
	return nil
}

func (g *guard) watch(overdue func()) {
	var count [8]byte
	for !g.stopping.Load() {
		if _, err := unix.Read(g.timer, count[:]); err != nil {
			continue // a signal
		}
		// After a pause of the whole machine the loop is late too, and needs its priority to catch up.
		before := g.beats.Load()
		left := unix.NsecToTimespec(int64(guardWait))
		for interrupted := true; interrupted; {
			interrupted = unix.Nanosleep(&left, &left) != nil
		}
		if g.beats.Load() == before {
			overdue()
		}
	}
}

// expect says when the loop will next call it. It sets the timer only once in several steps.
func (g *guard) expect(now, at bfd.Instant) {
	g.beats.Add(1)
	at = min(at, now.Add(time.Hour))
	if slack := g.firesAt.Sub(at); slack < guardWait || slack > 4*guardWait {
		g.firesAt = at.Add(2 * guardWait)
		g.fireIn(max(g.firesAt.Sub(now), 1))
	}
}

func (g *guard) fireIn(d time.Duration) {
	setting := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}
	_, _, _ = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(g.timer), 0, uintptr(unsafe.Pointer(&setting)), 0, 0, 0)
}

func (g *guard) stop() {
	g.stopping.Store(true)
	g.fireIn(1)
	<-g.stopped
	_ = unix.Close(g.timer)
}
