package loop

import (
	"context"
	"sync"
	"time"
)

// rest is how long the links go unwatched after frames arrived, so that the
// next are read as one batch. It can delay a timeout by as much.
const rest = time.Millisecond

// Run takes steps in real time until ctx ends. clock must be the loop's own.
func (l *Loop) Run(ctx context.Context, clock *SystemClock, priority *Priority) {
	var waker sync.WaitGroup
	waker.Go(func() { <-ctx.Done(); clock.Wake() })
	defer waker.Wait() // the caller may close the clock afterwards
	defer priority.drop()

	// A lone burst gets one rest. Frames that keep coming get one after another.
	rested, streaming := false, false
	for ctx.Err() == nil {
		next, received := l.Step()
		resting := received && (streaming || !rested)
		if resting {
			next = min(next, l.now.Add(rest))
		}
		if priority.sleeps(clock.Now()) {
			clock.pause(breakLength)
		}
		clock.wait(next, !resting && !l.paused)
		woke := clock.Now()
		if priority.woke(woke); !resting {
			streaming = received && woke.Sub(l.now) < rest
		}
		rested = resting
	}
}
