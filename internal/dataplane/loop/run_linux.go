package loop

import (
	"context"
	"sync"
	"time"
)

// rest is how long the loop waits after a read before it reads again, so that packets
// arrive in batches. It can delay a timeout by as much.
const rest = time.Millisecond

// Run takes steps in real time until ctx ends. clock must be the loop's own.
func (l *Loop) Run(ctx context.Context, clock *SystemClock, priority *Priority) {
	var waker sync.WaitGroup
	waker.Go(func() { <-ctx.Done(); clock.Wake() })
	defer waker.Wait() // the caller may close the clock afterwards
	defer priority.close()

	// After a single burst the loop rests once. While frames keep coming, it rests after each read.
	rested, streaming := false, false
	for ctx.Err() == nil {
		next, received := l.Step()
		resting := received && (streaming || !rested)
		if resting {
			next = min(next, l.now.Add(rest))
		}
		breakDue := priority.beforeSleep(clock.Now(), next)
		if breakDue {
			clock.pause(breakLength)
		}
		clock.wait(next, !resting && !l.paused)
		woke := clock.Now()
		priority.afterSleep(woke)
		if !resting {
			streaming = received && woke.Sub(l.now) < rest
		}
		rested = resting
	}
}
