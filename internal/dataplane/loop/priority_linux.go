package loop

import (
	"fmt"
	"runtime"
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
	thread          int // the one that is raised, or zero
	wokeAt, sleptAt bfd.Instant
	owed            time.Duration // to other threads
}

// NewPriority returns a real-time priority from 1 to 99, if the process may have it.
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
	return p, unix.SchedSetAttr(0, p.usual, 0)
}

// beforeSleep reports whether the loop must now take a break, during which it ignores frames.
func (p *Priority) beforeSleep(now bfd.Instant) (isBreak bool) {
	if p == nil {
		return false
	}
	if thread := unix.Gettid(); thread != p.thread {
		p.drop()
		_, p.thread = unix.SchedSetAttr(thread, p.raised, 0), thread
	}
	p.sleptAt, p.owed = now, min(p.owed+now.Sub(p.wokeAt)/(breakShare-1), breakLength)
	return p.owed == breakLength
}

func (p *Priority) afterSleep(now bfd.Instant) {
	if p != nil {
		p.wokeAt, p.owed = now, max(p.owed-now.Sub(p.sleptAt), 0)
	}
}

func (p *Priority) drop() {
	if p != nil && p.thread != 0 {
		_, p.thread = unix.SchedSetAttr(p.thread, p.usual, 0), 0
	}
}
