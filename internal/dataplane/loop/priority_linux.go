package loop

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
)

const (
	// The loop leaves its core to others for one part in breakShare, in breaks of that length.
	// Under a flood it would starve them, until the kernel stopped it for tens of milliseconds.
	breakShare  = 10
	breakLength = time.Millisecond
)

// A Priority keeps the loop's thread ahead of ordinary ones. Nil does nothing.
//
// It follows the goroutine from thread to thread. Locking the two together would have an
// ordinary thread hand the goroutine back each time that the Go runtime preempts it.
type Priority struct {
	raised, usual   *unix.SchedAttr
	thread          atomic.Int32 // the one that is raised, or zero
	guard           guard
	wokeAt, sleptAt bfd.Instant
	owed            time.Duration // to other threads
}

// NewPriority returns a real-time priority from 1 to 99, if the process may have it. It is for one call of Run.
func NewPriority(level int) (*Priority, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	p := &Priority{raised: &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: uint32(level), Flags: unix.SCHED_FLAG_RESET_ON_FORK}}
	var err error
	p.usual, err = unix.SchedGetAttr(0, 0)
	if err == nil {
		p.usual.Flags |= unix.SCHED_FLAG_RESET_ON_FORK // clearing it would need more privilege
		err = unix.SchedSetAttr(0, p.raised, 0)
	}
	if err != nil {
		return nil, fmt.Errorf("real-time priority needs CAP_SYS_NICE, and a control group that allows it: %w", err)
	}
	if err := unix.SchedSetAttr(0, p.usual, 0); err != nil {
		return nil, err
	}
	if err := p.guard.start(*p.raised, p.usual, p.drop); err != nil {
		return nil, err
	}
	return p, nil
}

// follow raises the caller's thread, in place of the one that had the goroutine before.
func (p *Priority) follow() {
	if thread := int32(unix.Gettid()); thread != p.thread.Load() {
		_ = unix.SchedSetAttr(int(thread), p.raised, 0)
		p.lower(p.thread.Swap(thread))
	}
}

// beforeSleep reports whether the loop must now take a break, during which it ignores frames.
func (p *Priority) beforeSleep(now, until bfd.Instant) (isBreak bool) {
	if p == nil {
		return false
	}
	p.follow()
	p.guard.expect(now, until)
	p.sleptAt, p.owed = now, min(p.owed+now.Sub(p.wokeAt)/(breakShare-1), breakLength)
	return p.owed == breakLength
}

func (p *Priority) afterSleep(now bfd.Instant) {
	if p != nil {
		p.follow()
		p.guard.expect(now, now)
		p.wokeAt, p.owed = now, max(p.owed-now.Sub(p.sleptAt), 0)
	}
}

// drop may be called from any goroutine.
func (p *Priority) drop() { p.lower(p.thread.Swap(0)) }

func (p *Priority) lower(thread int32) {
	if thread != 0 {
		_ = unix.SchedSetAttr(int(thread), new(*p.usual), 0) // it writes to its argument, and the guard calls this too
	}
}

func (p *Priority) close() {
	if p != nil {
		p.guard.stop()
		p.drop()
	}
}
