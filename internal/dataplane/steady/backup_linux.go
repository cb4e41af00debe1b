package steady

import (
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A starter starts the backup clock on another CPU than the main clock's. A tbf's timer stays on
// the CPU that started it, and a virtual machine may have one of them stand still for tens of
// milliseconds.
type starter struct {
	wanted  chan struct{}
	running sync.WaitGroup
}

// newStarter returns nil if this process has only one CPU.
func newStarter(shared *programClock, p *pair) *starter {
	var allowed unix.CPUSet
	if unix.SchedGetaffinity(0, &allowed) != nil || allowed.Count() < 2 {
		return nil
	}
	s := &starter{wanted: make(chan struct{}, 1)}
	s.running.Go(func() {
		runtime.LockOSThread() // for good, so that the thread ends with the goroutine
		for range s.wanted {
			others := allowed
			others.Clear(int(atomic.LoadUint32(&shared.Cpu)))
			if unix.SchedSetaffinity(0, &others) == nil {
				_ = p.order(programOpBACKUP, 0) // the loop asks again
			}
		}
	})
	return s
}

// start does not wait.
func (s *starter) start() {
	select {
	case s.wanted <- struct{}{}:
	default:
	}
}

func (s *starter) stop() {
	if s != nil {
		close(s.wanted)
		s.running.Wait()
	}
}
