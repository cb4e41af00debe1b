// Package histogram counts durations in buckets, without allocating.
package histogram

import "time"

// Bounds are the buckets' upper bounds.
var Bounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond, time.Millisecond, 2 * time.Millisecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond, 100 * time.Millisecond, 250 * time.Millisecond, time.Second,
}

// A Histogram counts durations. Its zero value is empty.
type Histogram struct {
	// Within counts the durations that were no longer than each bound.
	Within [len(Bounds)]uint64
	Count  uint64
	Sum    time.Duration
}

// Add counts one duration.
func (h *Histogram) Add(d time.Duration) {
	h.Count, h.Sum = h.Count+1, h.Sum+d
	for i, bound := range Bounds {
		if d <= bound {
			h.Within[i]++
		}
	}
}
