package daemon

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// burstBytes is how much a second must allocate to count as a burst of work.
	burstBytes = 16 << 20
	// spareBytes is how much garbage may gather between bursts, or a tenth of a large heap.
	spareBytes = 8 << 20
)

// keepMemoryLow gives back what a burst of work took, such as reading a config or a
// bootstrap of many sessions. By itself the runtime would keep twice what is in use.
func keepMemoryLow(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	read := func() (allocated, live uint64) {
		metrics.Read(samples)
		return samples[0].Value.Uint64(), samples[1].Value.Uint64()
	}
	var before uint64
	for inBurst, seconds := false, time.Tick(time.Second); ; {
		allocated, _ := read()
		switch {
		case allocated-before > burstBytes:
			if !inBurst { // each call stops every goroutine, and so the BFD loop
				debug.SetGCPercent(100)
			}
			inBurst = true
		case inBurst:
			inBurst = false
			debug.FreeOSMemory()
			_, live := read()
			debug.SetGCPercent(idleGCPercent(live))
		}
		before = allocated
		select {
		case <-ctx.Done():
			return
		case <-seconds:
		}
	}
}

// idleGCPercent returns the GOGC that lets spareBytes of garbage gather beside so many live bytes.
func idleGCPercent(live uint64) int { return int(min(max(100*spareBytes/max(live, 1), 10), 100)) }
