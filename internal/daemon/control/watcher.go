package control

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

const (
	// A watcher that has read nothing for stoppedAfter may be only stoppedBacklog events behind.
	stoppedAfter   = 10 * time.Second
	stoppedBacklog = 1024
)

// A watcher passes one subscription on to a client.
type watcher struct {
	feed         *event.Feed[status.Event]
	subscription *event.Subscription[status.Event]
	stream       sender

	sent      atomic.Uint64
	discarded atomic.Bool
}

// run has open send what comes first, and then sends the events. It ends with event.ErrBehind if
// any were left out.
func (w *watcher) run(ctx context.Context, open func(sender) error) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go w.limitBacklog(ctx)
	if err := open(w.send); err != nil {
		return err
	}
	if err := forward(ctx, w.subscription.Events, func(e *event.Numbered[status.Event]) error {
		if w.discarded.Load() { // this event may come after a gap
			return nil
		}
		return w.send(Event(e))
	}); err != nil {
		return err
	}
	return cmp.Or(w.subscription.Err(), event.ErrBehind)
}

func (w *watcher) send(m *api.WatchResponse) error {
	defer w.sent.Add(1)
	return w.stream(m)
}

// limitBacklog frees the events of a client that has stopped reading, or that will get a new
// snapshot anyway. It has its own goroutine, since run is then blocked in a send.
func (w *watcher) limitBacklog(ctx context.Context) {
	sent, readAt := w.sent.Load(), time.Now()
	for seconds := time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return
		case <-seconds:
		}
		backlog := len(w.subscription.Events)
		if latest := w.sent.Load(); latest != sent || backlog == 0 {
			sent, readAt = latest, time.Now()
		}
		if backlog > stoppedBacklog && (time.Since(readAt) >= stoppedAfter || w.feed.IsBehind(w.subscription)) {
			break
		}
	}
	w.discarded.Store(true)
	w.feed.Cancel(w.subscription)
	for open := true; open; {
		_, open = <-w.subscription.Events
	}
}
