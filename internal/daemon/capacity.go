package daemon

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/dataplane/loop"
)

// capacityCheck is how often the loop's load is read for the log.
const capacityCheck = time.Second

// logCapacity logs when the node begins to throttle sessions, and when it has room for all again.
func (d *Daemon) logCapacity(ctx context.Context) {
	for wasFull, checks := false, time.Tick(capacityCheck); ; {
		select {
		case <-ctx.Done():
			return
		case <-checks:
		}
		var load loop.Load
		// The loop is sure to be running only while the agent is.
		if err := d.node.Agent.Do(ctx, func() { load = d.node.Loop.Load() }); err != nil {
			return
		}
		full := load.Throttled > 0
		if full && !wasFull {
			d.Log.Warn("the node is at its capacity, so some sessions run at 1s until there is room",
				zap.Int("throttled", load.Throttled), zap.Int("packets_per_second", int(load.Rate)), zap.Int("capacity", int(load.Capacity)))
		} else if wasFull && !full {
			d.Log.Info("the node has room for all its sessions again")
		}
		wasFull = full
	}
}
