package loop

import (
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
)

// maxSprint is how long the loop may keep its priority without a sleep. Under a flood it
// would starve its core, until the kernel stopped it for tens of milliseconds.
const maxSprint = 20 * time.Millisecond

// A Priority keeps the loop's thread ahead of ordinary ones. Nil does nothing.
//
// It follows the goroutine from thread to thread. Locking the two together would have an
// ordinary thread hand the goroutine back each time that the Go runtime preempts it.
type Priority struct {
	raised, usual *unix.SchedAttr
	thread        int // the one that is raised, or zero
	sleptAt       bfd.Instant
}

// NewPriority returns a real-time priority from 1 to 99, if the process may have it.
func NewPriority(level int) (*Priority, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	p := &Priority{raised: &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: uint32(level), Flags: unix.SCHED_FLAG_RESET_ON_FORK}}
	var err error
	if p.usual, err = unix.SchedGetAttr(0, 0); err == nil {
		p.usual.Flags |= unix.SCHED_FLAG_RESET_ON_FORK // clearing it would need more privilege
		err = unix.SchedSetAttr(0, p.raised, 0)
	}
	if err != nil {
		return nil, fmt.Errorf("real-time priority needs CAP_SYS_NICE, and a control group that allows it: %w", err)
	}
	return p, unix.SchedSetAttr(0, p.usual, 0)
}

// follow comes before each sleep, from now until next.
func (p *Priority) follow(now, next bfd.Instant) {
	if p == nil {
		return
	}
	if next > now {
		p.sleptAt = now
	}
	if now.Sub(p.sleptAt) > maxSprint {
		p.drop()
	} else if thread := unix.Gettid(); thread != p.thread {
		p.drop()
		_, p.thread = unix.SchedSetAttr(thread, p.raised, 0), thread
	}
}

func (p *Priority) drop() {
	if p != nil && p.thread != 0 {
		_, p.thread = unix.SchedSetAttr(p.thread, p.usual, 0), 0
	}
}
