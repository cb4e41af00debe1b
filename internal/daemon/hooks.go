package daemon

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/daemon/control"
	"github.com/lspoam/lspoam/internal/daemon/hook"
	"github.com/lspoam/lspoam/internal/model/event"
)

// hooksWait is how long hooks get to finish once the node has stopped.
const hooksWait = time.Second

// feedHooks subscribes at once, and returns the function that passes the events on
// until the feed is closed.
func (d *Daemon) feedHooks(ctx context.Context) func() {
	subscription := d.node.Events.Subscribe()
	return func() {
		ctx, kill := context.WithCancelCause(ctx)
		var used []*hook.Runner // one for each config
		for {
			for e := range subscription.Events {
				if hooks := d.hooks.Load(); hooks.Wants(e.Event.Kind) {
					hooks.Offer(ctx, control.Event(e))
					if !slices.Contains(used, hooks) {
						used = append(used, hooks)
					}
				}
			}
			if !errors.Is(subscription.Err(), event.ErrBehind) {
				break
			}
			d.Log.Error("events came too fast for the hooks, and some were missed")
			subscription = d.node.Events.Subscribe()
		}
		limit := time.AfterFunc(hooksWait, func() { kill(event.ErrClosed) })
		for _, hooks := range used {
			hooks.Wait()
		}
		limit.Stop()
		kill(nil)
	}
}
