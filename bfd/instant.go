package bfd

import (
	"math"
	"time"
)

// An Instant is a reading of a monotonic clock: nanoseconds since an origin of
// the caller's choice. It is never negative.
type Instant int64

// Never is later than every reading.
const Never Instant = math.MaxInt64

// Add returns the instant d after t.
func (t Instant) Add(d time.Duration) Instant { return t + Instant(d) }

// Sub returns the time from u to t.
func (t Instant) Sub(u Instant) time.Duration { return time.Duration(t - u) }
