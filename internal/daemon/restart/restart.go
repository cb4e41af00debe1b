// Package restart hands a node's sessions from one process to the next, so that a planned
// restart takes none of them Down, and neither does a crash if the kernel has kept them going.
package restart

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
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

	// These size the hold, with room for a busy machine. The trial reads the config and the store
	// as the next process will. It neither adds the paths nor saves and resumes the sessions.
	trialFactor    = 2
	holdPerPath    = 200 * time.Microsecond
	holdPerSession = 300 * time.Microsecond
	// longestHold is the most that restart_time may be.
	longestHold = 10 * time.Minute
)

// ErrNoStore is why a node without a store cannot hand its sessions over.
var ErrNoStore = errors.New("a restart with no Down needs state_dir in the config")

// A handover is the record that one process leaves for the next.
type handover struct {
	Saved    Moment           `json:"saved"`
	Hold     time.Duration    `json:"hold_ns"`
	Sessions []*session.Saved `json:"sessions"`
}

// Handed says what a process has left for the next.
type Handed struct {
	// Of the saved Sessions, so many were Up, and for so many the peer did not confirm the hold.
	Sessions, Up, Unconfirmed int
	// Hold is the silence that the peers bear, of which saving the sessions has Used some.
	Hold, Used time.Duration
	// Socket is the next process's control socket. It is empty if that stays the same.
	Socket string
}

// HoldFor returns the silence to ask of the peers: restartTime, or more if a node of that size
// needs it. trial is how long the next program took to show that it can start, or zero.
func HoldFor(restartTime, trial time.Duration, paths, sessions int) time.Duration {
	needed := trialFactor*trial + time.Duration(paths)*holdPerPath + time.Duration(sessions)*holdPerSession
	return max(restartTime, min(needed.Round(time.Second), longestHold))
}

// HandOver asks the peers to bear a silence of hold, saves the sessions, and ends the agent.
// If it fails, they go on as before. It waits for the peers until none has confirmed for patience.
func HandOver(ctx context.Context, host Host, a *agent.Agent, s *store.Store, hold, patience time.Duration) (h Handed, err error) {
	if s == nil {
		return h, ErrNoStore
	}
	h.Hold = hold
	h.Unconfirmed, err = holdPeers(ctx, host, &a.Sessions.Restart, hold, patience)
	if err == nil {
		err = save(ctx, host, a, s, &h)
	}
	if err != nil {
		_ = host.Do(context.WithoutCancel(ctx), func() { a.Sessions.Restart.Hold(0) }) // it fails only if the node has stopped
	}
	return h, err
}

// holdPeers waits for a peer that is silent, since it may be restarting itself. The wait does not
// grow with the hold: the other peers excuse a slow interval only for the hold and their restart_time.
func holdPeers(ctx context.Context, host Host, sessions *monitor.Restart, hold, patience time.Duration) (unconfirmed int, err error) {
	err = host.Do(ctx, func() { sessions.Hold(hold) })
	began := host.Moment().Uptime
	for progressAt, fewest := began, math.MaxInt; err == nil; host.Sleep(askEvery) {
		err = host.Do(ctx, func() { unconfirmed = sessions.Unconfirmed() })
		now := host.Moment().Uptime
		if unconfirmed < fewest {
			progressAt, fewest = now, unconfirmed
		}
		if unconfirmed == 0 || now-progressAt > patience || now-began > hold {
			break
		}
	}
	if err == nil {
		host.Sleep(holdSettles)
	}
	return unconfirmed, err
}

// save fills in the rest of h.
func save(ctx context.Context, host Host, a *agent.Agent, s *store.Store, h *Handed) (failure error) {
	silent := host.Moment() // no session falls silent earlier
	write := func(all []*session.Saved) error {
		h.Sessions = len(all)
		for _, saved := range all {
			if saved.Status.State == bfd.Up {
				h.Up++
			}
		}
		data, err := json.Marshal(handover{silent, h.Hold, all})
		if err != nil {
			return err
		}
		return s.Set(store.Handover, "", data)
	}
	err := host.Do(ctx, func() { failure = a.Freeze(write) })
	h.Used = host.Moment().Uptime - silent.Uptime
	return cmp.Or(err, failure)
}

// TakeOver has an agent that does not run yet resume the sessions of a handover record. It
// removes the record first, so that a crash cannot use its sequence numbers twice. It reports
// whether the record was still valid.
func TakeOver(host Host, a *agent.Agent, s *store.Store, r store.Record) (bool, error) {
	h, err := store.Decode[handover](r)
	if err != nil {
		return false, err
	}
	if err := s.Set(store.Handover, "", nil); err != nil {
		return false, err
	}
	now := host.Moment()
	gap := now.Uptime - h.Saved.Uptime
	if now.Boot != h.Saved.Boot || gap < 0 || gap >= h.Hold {
		a.Log.Warn("the restart took longer than the peers were asked to wait, so the sessions start anew")
		return false, nil
	}
	a.Log.Info("resuming", zap.Int("sessions", len(h.Sessions)), zap.Stringer("after", gap.Round(time.Millisecond)))
	a.Sessions.Restart.Expect(h.Sessions, h.Hold, h.Hold-gap)
	return true, nil
}
