// Package restart hands a node's sessions from one process to the next, so that a planned
// restart takes none of them Down.
package restart

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/oam/monitor"
	"github.com/lspoam/lspoam/internal/session"
)

const (
	askEvery = 20 * time.Millisecond
	// holdSettles is the wait between the last confirmation and the freeze. A packet with the
	// usual timers may have been overtaken by the Poll, and would undo it.
	holdSettles = 100 * time.Millisecond
)

// ErrNoStore is why a node without a store cannot hand its sessions over.
var ErrNoStore = errors.New("a restart with no Down needs state_dir in the config")

// A handover is the record that one process leaves for the next.
type handover struct {
	Saved    Moment           `json:"saved"`
	Hold     time.Duration    `json:"hold_ns"`
	Sessions []*session.Saved `json:"sessions"`
}

// Handed says how many sessions were saved, and for how many the peer did not confirm the hold.
type Handed struct{ Sessions, Unconfirmed int }

// HandOver asks the peers to bear a silence of hold, saves the sessions, and ends the agent.
// If it fails, they go on as before.
func HandOver(ctx context.Context, host Host, a *agent.Agent, s *store.Store, hold time.Duration) (h Handed, err error) {
	if s == nil {
		return h, ErrNoStore
	}
	h.Unconfirmed, err = holdPeers(ctx, host, &a.Sessions.Restart, hold)
	if err == nil {
		h.Sessions, err = save(ctx, host, a, s, hold)
	}
	if err != nil {
		_ = host.Do(context.WithoutCancel(ctx), func() { a.Sessions.Restart.Hold(0) }) // it fails only if the node has stopped
	}
	return h, err
}

// holdPeers waits for the peers as long as it asks them to, since one may be restarting itself.
func holdPeers(ctx context.Context, host Host, sessions *monitor.Restart, hold time.Duration) (unconfirmed int, err error) {
	err = host.Do(ctx, func() { sessions.Hold(hold) })
	for began := host.Moment().Uptime; err == nil; host.Sleep(askEvery) {
		err = host.Do(ctx, func() { unconfirmed = sessions.Unconfirmed() })
		if unconfirmed == 0 || host.Moment().Uptime-began > hold {
			break
		}
	}
	if err == nil {
		host.Sleep(holdSettles)
	}
	return unconfirmed, err
}

func save(ctx context.Context, host Host, a *agent.Agent, s *store.Store, hold time.Duration) (saved int, failure error) {
	write := func(all []*session.Saved) error {
		saved = len(all)
		data, err := json.Marshal(handover{host.Moment(), hold, all})
		if err != nil {
			return err
		}
		return s.Set(store.Handover, "", data)
	}
	err := host.Do(ctx, func() { failure = a.Freeze(write) })
	return saved, cmp.Or(err, failure)
}

// TakeOver has an agent that does not run yet resume the sessions of a handover record. It
// removes the record first, so that a crash cannot use its sequence numbers twice.
func TakeOver(host Host, a *agent.Agent, s *store.Store, r store.Record) error {
	h, err := store.Decode[handover](r)
	if err != nil {
		return err
	}
	if err := s.Set(store.Handover, "", nil); err != nil {
		return err
	}
	now := host.Moment()
	gap := now.Uptime - h.Saved.Uptime
	if now.Boot != h.Saved.Boot || gap < 0 || gap >= h.Hold {
		a.Log.Warn("the restart took longer than restart_time, so the sessions start anew")
		return nil
	}
	a.Log.Info("resuming", zap.Int("sessions", len(h.Sessions)), zap.Stringer("after", gap.Round(time.Millisecond)))
	a.Sessions.Restart.Expect(h.Sessions, h.Hold, h.Hold-gap)
	return nil
}
