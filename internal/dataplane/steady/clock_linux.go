package steady

import (
	"math"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
)

const (
	tickPerByte  = time.Duration(programLimitsNS_PER_BYTE)
	shortestTick = time.Duration(programLimitsSHORTEST_TICK_LEN) * tickPerByte
	longestTick  = time.Duration(programLimitsLONGEST_TICK_LEN) * tickPerByte

	// lateTick is how late a tick may be before the loop gives one itself.
	lateTick = 3 * time.Millisecond
	// After so many of those in a row have had no effect, the clock has stopped.
	mostKicks = 3
	// The backup clock ticks this many times slower.
	backupFactor = 6
	// loadWindow is the least time over which the load is measured.
	loadWindow = 30 * time.Millisecond
	// renewal is how often the lease is renewed, and review how often the clock may slow down or stop.
	renewal, review = 200 * time.Millisecond, 3 * time.Second
)

// A clock is the loop's side of the frames that circle on the veth pair.
type clock struct {
	shared *programClock
	pair   *pair
	backup *starter // nil if there can be none
	// origin is the kernel's time at the loop's zero. It errs low, so that no timeout is early.
	origin uint64
	lease  *atomic.Int64

	// tick is the one that is asked of the kernel, and is zero while the clock is to stand.
	// needed is the shortest that a session has needed since the last review.
	tick, needed              time.Duration
	renewAt, reviewAt         bfd.Instant
	kickedAt, backupStartedAt bfd.Instant
	kicks                     int // in vain

	load       float64
	busy       uint64
	measuredAt bfd.Instant
}

func newClock(shared *programClock, p *pair, now func() bfd.Instant) clock {
	shared.Main, shared.Backup = uint32(p.a), uint32(p.b)
	c := clock{shared: shared, pair: p, lease: new(atomic.Int64), backup: newStarter(shared, p)}
	for range 10 { // the best of these has met no stall
		var t unix.Timespec
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &t) // every kernel has it
		c.origin = max(c.origin, uint64(t.Nano()-int64(now())))
	}
	return c
}

func (c *clock) kernelTime(t bfd.Instant) uint64 {
	if t == bfd.Never {
		return math.MaxInt64
	}
	return c.origin + uint64(t)
}

// read returns a time that the kernel may be writing, or zero for one before the loop's.
func (c *clock) read(shared *uint64) bfd.Instant {
	t := atomic.LoadUint64(shared)
	if t == math.MaxInt64 {
		return bfd.Never
	}
	return bfd.Instant(max(t, c.origin) - c.origin)
}

// need speeds the clock up to that tick, and reports whether it runs so.
func (c *clock) need(tick time.Duration, now bfd.Instant) bool {
	if c.needed == 0 || tick < c.needed {
		c.needed = tick
	}
	if c.tick == 0 {
		c.reviewAt = now.Add(review)
	}
	if c.tick == 0 || tick < c.tick {
		c.setTick(tick)
	}
	return !c.stopped() && time.Duration(atomic.LoadUint64(&c.shared.Tick)) <= tick && now <= c.lateAt() && now < c.read(&c.shared.Lease)
}

func (c *clock) setTick(tick time.Duration) {
	c.tick = tick
	atomic.StoreUint32(&c.shared.TickLen, uint32(max(tick, shortestTick)/tickPerByte))
	var backup time.Duration
	if c.backup != nil && tick < longestTick { // a slower session outlasts a stall
		backup = min(backupFactor*tick, longestTick)
	}
	atomic.StoreUint32(&c.shared.BackupLen, uint32(backup/tickPerByte))
}

func (c *clock) tendBackup(now bfd.Instant) {
	const patience = 5 * longestTick
	if c.shared.BackupLen != 0 && now.Sub(max(c.read(&c.shared.BackupAt), c.backupStartedAt)) > patience {
		c.backupStartedAt = now
		c.backup.start()
	}
}

func (c *clock) lateAt() bfd.Instant {
	return c.read(&c.shared.TickAt).Add(time.Duration(atomic.LoadUint64(&c.shared.Tick)) + lateTick)
}

// stopped reports whether the kernel cannot be made to send, as when the veth pair is down or has no tbf.
func (c *clock) stopped() bool {
	return c.kicks >= mostKicks || atomic.LoadUint32(&c.shared.Runaway) != 0
}

// review sets the tick that the sessions need, which may be longer, or zero.
func (c *clock) review(tick time.Duration, now bfd.Instant) {
	c.setTick(tick)
	c.needed, c.reviewAt = 0, now.Add(review)
}

func (c *clock) tend(now bfd.Instant) bfd.Instant {
	if c.tick == 0 { // the frames end with the lease
		if c.renewAt != 0 {
			c.renewAt = 0
			atomic.StoreUint64(&c.shared.Lease, 0)
		}
		return bfd.Never
	}
	if now >= c.renewAt {
		atomic.StoreUint64(&c.shared.Lease, c.kernelTime(now.Add(time.Duration(c.lease.Load()))))
		c.renewAt = now.Add(renewal)
	}
	if now <= c.lateAt() {
		c.kicks = 0
		c.tendBackup(now)
		return c.renewAt
	}
	// The clock has yet to start, has lost its frames, or is on a CPU that stands still.
	pause := c.tick
	if c.stopped() {
		pause = renewal
	}
	if now >= c.kickedAt.Add(pause) {
		c.kick(now)
	}
	return c.kickedAt.Add(pause)
}

func (c *clock) kick(now bfd.Instant) {
	c.kickedAt = now
	switch err := c.pair.order(programOpTICK, 0); {
	case err != nil:
		c.kicks = mostKicks
	case c.read(&c.shared.PassAt) < now:
		c.kicks++
	default:
		c.kicks = 0
	}
}

func (c *clock) measure(now bfd.Instant) {
	if window := now.Sub(c.measuredAt); window >= loadWindow {
		busy := atomic.LoadUint64(&c.shared.Busy)
		c.load, c.busy, c.measuredAt = float64(busy-c.busy)/float64(window), busy, now
	}
}
