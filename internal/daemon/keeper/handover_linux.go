package keeper

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/bootstrap"
	"github.com/lspoam/lspoam/internal/daemon/store"
)

const askEvery = 20 * time.Millisecond

// ErrNoStore is why a node without a store cannot hand its sessions over.
var ErrNoStore = errors.New("a restart with no Down needs state_dir in the config")

// A handover is the record that one process leaves for the next.
type handover struct {
	Saved    Moment             `json:"saved"`
	Hold     time.Duration      `json:"hold_ns"`
	Sessions []*bootstrap.Saved `json:"sessions"`
}

// A Handed node has saved so many sessions, of which some were not confirmed as held.
type Handed struct{ Sessions, Unconfirmed int }

// HandOver has the peers wait, saves the sessions, and ends the agent. If it fails, they
// go on as before.
//
// It waits for the peers as long as it asks them to, since one may be restarting itself.
func (k *Keeper) HandOver(ctx context.Context) (h Handed, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.store == nil {
		return h, ErrNoStore
	}
	hold := k.node.Config().RestartTime
	err = k.do(ctx, func(a *bootstrap.Agent) error { a.Hold(hold); return nil })
	for began := k.host.Moment().Uptime; err == nil; k.host.Sleep(askEvery) {
		err = k.do(ctx, func(a *bootstrap.Agent) error { h.Unconfirmed = a.Unheld(); return nil })
		if h.Unconfirmed == 0 || k.host.Moment().Uptime-began > hold {
			break
		}
	}
	if err == nil {
		k.host.Sleep(bootstrap.HoldSettles)
		err = k.do(ctx, func(a *bootstrap.Agent) error {
			return a.Freeze(func(all []*bootstrap.Saved) error {
				h.Sessions = len(all)
				data, err := json.Marshal(handover{k.host.Moment(), hold, all})
				if err != nil {
					return err
				}
				return k.store.Set(store.Handover, "", data)
			})
		})
	}
	if err != nil {
		_ = k.do(context.WithoutCancel(ctx), func(a *bootstrap.Agent) error { a.Hold(0); return nil }) // it fails only if the node has stopped
	}
	return h, err
}

// takeOver removes the record first, so that a crash cannot use its sequence numbers twice.
func (k *Keeper) takeOver(r store.Record) error {
	var h handover
	if err := decode(r, &h); err != nil {
		return err
	}
	if err := k.store.Set(store.Handover, "", nil); err != nil {
		return err
	}
	present := k.host.Moment()
	if gap := present.Uptime - h.Saved.Uptime; present.Boot == h.Saved.Boot && gap >= 0 && gap < h.Hold {
		k.log.Info("resuming", zap.Int("sessions", len(h.Sessions)), zap.Stringer("after", gap.Round(time.Millisecond)))
		k.node.Agent.Expect(h.Sessions, h.Hold, h.Hold-gap)
	} else {
		k.log.Warn("the restart took longer than restart_time, so the sessions start anew")
	}
	return nil
}
