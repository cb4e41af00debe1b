package loop

import (
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
)

func TestThreadLosesItsPriorityOnceTheLoopIsOverdue(t *testing.T) {
	p, err := NewPriority(10)
	if err != nil {
		t.Skip(err)
	}
	defer p.close()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	isRaised := func() bool {
		attr, err := unix.SchedGetAttr(0, 0)
		return err == nil && attr.Policy == unix.SCHED_FIFO
	}
	p.beforeSleep(0, bfd.Never)
	if time.Sleep(10 * guardWait); !isRaised() {
		t.Fatal("a loop that sleeps has lost its priority")
	}
	p.afterSleep(0)
	for began := time.Now(); isRaised(); time.Sleep(time.Millisecond) {
		if time.Since(began) > time.Minute {
			t.Fatal("the thread keeps its priority")
		}
	}
}
