package daemon

import (
	"context"
	"errors"
	"time"

	"github.com/lspoam/lspoam/internal/control"
	"github.com/lspoam/lspoam/internal/event"
)

// hooksWait is how long hooks get to finish once the node has stopped.
const hooksWait = time.Second

// feedHooks subscribes at once, and returns the function that passes the events on
// until the feed is closed.
func (d *Daemon) feedHooks(ctx context.Context) func() {
	subscription := d.node.Events.Subscribe()
	return func() {
		ctx, kill := context.WithCancelCause(ctx)
		for {
			for e := range subscription.Events {
				if d.hooks.Wants(e.Event.Kind) {
					d.hooks.Offer(ctx, control.Event(e))
				}
			}
			if !errors.Is(subscription.Err(), event.ErrBehind) {
				break
			}
			d.log.Error("events came too fast for the hooks, and some were missed")
			subscription = d.node.Events.Subscribe()
		}
		limit := time.AfterFunc(hooksWait, func() { kill(event.ErrClosed) })
		d.hooks.Wait()
		limit.Stop()
		kill(nil)
	}
}
