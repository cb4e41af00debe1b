package daemon

import (
	"context"
	"errors"
	"time"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/daemon/control"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/protect"
)

// startSettles is how long after a start each session is Up or has been found to have failed.
const startSettles = 10 * time.Second

// feedHooks subscribes at once, and returns the function that passes the events on
// until the feed is closed.
func (d *Daemon) feedHooks(ctx context.Context) func() {
	subscription := d.node.Events.Subscribe()
	d.hooks.Start(d.store, d.records)
	settle := time.AfterFunc(max(startSettles, d.node.Config().RestartTime), d.hooks.Settle)
	return func() {
		for subscription != nil {
			subscription = d.offerEvents(ctx, subscription)
		}
		settle.Stop()
		d.changing.Lock()
		end := d.ending
		d.changing.Unlock()
		if end == stopping {
			d.hooks.Stop()
		} else {
			d.hooks.HandOver(end == succeeding)
		}
	}
}

// offerEvents returns when a subscription has ended, with the next one if the feed is still open.
func (d *Daemon) offerEvents(ctx context.Context, subscription *event.Subscription[status.Event]) *event.Subscription[status.Event] {
	var taken <-chan snapshot
	for doubts, open := d.hooks.Doubts(), true; open; {
		var e *event.Numbered[status.Event]
		select {
		case <-doubts:
			doubts, taken = nil, d.takeSnapshot(ctx, subscription)
		case e, open = <-subscription.Events:
			if open && d.hooks.Wants(e.Event.Kind) {
				d.hooks.Offer(control.Event(e))
			}
		}
	}
	behind := errors.Is(subscription.Err(), event.ErrBehind)
	if behind {
		d.Log.Error("events came too fast for the hooks; they will be told the state of the paths")
		d.hooks.Missed()
	}
	if taken != nil {
		s := <-taken
		if s.rest != nil {
			d.hooks.Reconcile(s.rest.After.Sequence, s.events(d.node.Name()))
			return s.rest
		}
	}
	if behind {
		return d.node.Events.Subscribe()
	}
	return nil
}

// A snapshot has every session and protection group, and a subscription to all that follows. It is zero if the agent has stopped.
type snapshot struct {
	sessions []status.Info
	groups   []*protect.Status
	rest     *event.Subscription[status.Event]
}

// takeSnapshot ends a subscription at the moment of the snapshot. It does not wait for the agent,
// so events reach the hooks meanwhile.
func (d *Daemon) takeSnapshot(ctx context.Context, current *event.Subscription[status.Event]) <-chan snapshot {
	taken := make(chan snapshot, 1)
	go func() {
		var s snapshot
		_ = d.node.Agent.Do(ctx, func() {
			s = snapshot{sessions: d.node.Agent.Snapshot(), rest: d.node.Events.Subscribe()}
			d.node.Events.Cancel(current)
			s.groups = d.node.Protector.Groups()
		})
		taken <- s
	}()
	return taken
}

func (s snapshot) events(node string) []*api.WatchResponse {
	at, all := control.Moment{Node: node, Time: time.Now(), After: s.rest.After}, make([]*api.WatchResponse, len(s.sessions))
	for i := range s.sessions {
		all[i] = at.Snapshot(&s.sessions[i])
	}
	for _, g := range s.groups {
		all = append(all, at.GroupSnapshot(g))
	}
	return all
}
