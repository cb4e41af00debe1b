package loop

import (
	"encoding/binary"
	"fmt"
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
)

// shortSleep is the longest sleep through which the loop keeps its Go processor.
// Giving it up keeps the runtime's monitor thread polling, which costs a fifth of
// a busy loop's CPU. The collector's signal still ends such a sleep.
const shortSleep = 100 * time.Millisecond

// A SystemClock is the monotonic clock, and the means to sleep on it.
type SystemClock struct {
	origin  time.Time
	wakeFD  int
	watched atomic.Pointer[[]unix.PollFd] // the wake descriptor, then the links'
	fds     []int                         // the same, for the caller of Watch
}

// NewSystemClock returns a clock that starts at zero.
func NewSystemClock() (*SystemClock, error) {
	fd, err := unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("cannot make an event descriptor: %w", err)
	}
	c := &SystemClock{origin: time.Now(), wakeFD: fd}
	c.Watch(fd)
	return c, nil
}

// Watch makes a sleep end when a link's descriptor is readable. One goroutine at a time
// may call it or Unwatch.
func (c *SystemClock) Watch(fd int) { c.setWatched(append(c.fds, fd)) }

// Unwatch undoes Watch.
func (c *SystemClock) Unwatch(fd int) {
	c.setWatched(slices.DeleteFunc(c.fds, func(other int) bool { return other == fd }))
}

func (c *SystemClock) setWatched(fds []int) {
	watched := make([]unix.PollFd, len(fds))
	for i, fd := range fds {
		watched[i] = unix.PollFd{Fd: int32(fd), Events: unix.POLLIN}
	}
	c.fds = fds
	c.watched.Store(&watched)
	c.Wake()
}

// Now implements Clock.
func (c *SystemClock) Now() bfd.Instant { return bfd.Instant(time.Since(c.origin)) }

// Wake implements Clock.
func (c *SystemClock) Wake() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = unix.Write(c.wakeFD, one[:]) // it fails only if a wake-up is already pending
}

// wait may return early, as on a signal. That costs only an idle step.
func (c *SystemClock) wait(until bfd.Instant, watchLinks bool) {
	watched := *c.watched.Load()
	if !watchLinks {
		watched = watched[:1]
	}
	sleep := min(max(until.Sub(c.Now()), 0), time.Hour)
	timeout := unix.NsecToTimespec(int64(sleep))
	watched[0].Revents = 0
	if sleep < shortSleep {
		_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&watched[0])), uintptr(len(watched)), uintptr(unsafe.Pointer(&timeout)), 0, 0, 0)
	} else {
		_, _ = unix.Ppoll(watched, &timeout, nil)
	}
	if watched[0].Revents != 0 {
		var count [8]byte
		_, _ = unix.Read(c.wakeFD, count[:])
	}
	for _, w := range watched {
		if w.Revents&unix.POLLERR != 0 { // as when its interface went down; it would end every sleep
			_, _ = unix.GetsockoptInt(int(w.Fd), unix.SOL_SOCKET, unix.SO_ERROR)
		}
	}
}

// pause sleeps whatever arrives.
func (*SystemClock) pause(d time.Duration) {
	timeout := unix.NsecToTimespec(int64(d))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&timeout)), 0, 0)
}

// Close releases the clock.
func (c *SystemClock) Close() error { return unix.Close(c.wakeFD) }
