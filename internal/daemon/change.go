package daemon

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/daemon/hook"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/daemon/restart"
)

// An ending says what happens after the agent has stopped.
type ending uint8

const (
	stopping   ending = iota
	leaving           // the sessions are saved for a process that something else starts
	succeeding        // the sessions are saved, and this process starts the next
)

// slowEnd is added to the time of the trial, which the hold has twice. That covers this process's
// last waits for its clients, its hooks and a blocked log.
const slowEnd = 1500 * time.Millisecond

var errNoFile = errors.New("this node has no config file")

// end waits for a restart that is under way, which cannot take long now.
func (d *Daemon) end() ending {
	d.changing.Lock()
	defer d.changing.Unlock()
	if d.ending != succeeding {
		d.enter(ended)
	}
	return d.ending
}

// Reload implements control.Process. It logs what it did, or why not.
func (d *Daemon) Reload(ctx context.Context) (node.Reload, error) {
	d.changing.Lock()
	defer d.changing.Unlock()
	if d.ending != stopping { // reading the config would only use up the hold
		return node.Reload{}, agent.ErrStopped
	}
	if d.phase.Load() == ready {
		d.enter(reloading)
		defer d.enter(ready)
	}
	r, err := d.reload(ctx)
	d.reloadRefused.Store(err != nil || len(r.Refused) > 0)
	if err != nil {
		d.Log.Error("the config was not reloaded, and nothing has changed", zap.Error(err))
		return r, err
	}
	d.Log.Info("reloaded", zap.Strings("settings", r.Settings), some("added", r.Added), some("changed", r.Changed), some("replaced", r.Replaced), some("removed", r.Removed))
	for name, err := range r.Refused {
		d.Log.Error("a path of the config was not applied", zap.String("name", name), zap.Error(err))
	}
	return r, nil
}

// some keeps a log line short.
func some(key string, names []string) zap.Field {
	const most = 20
	if len(names) > most {
		names = append(names[:most:most], fmt.Sprintf("and %d more", len(names)-most))
	}
	return zap.Strings(key, names)
}

func (d *Daemon) reload(ctx context.Context) (r node.Reload, err error) {
	if d.Load == nil {
		return r, errNoFile
	}
	next, err := d.Load(d.node.Config())
	if err != nil {
		return r, err
	}
	if err := hook.Check(next.Hooks); err != nil {
		return r, err
	}
	if r, err = d.stored.Reload(ctx, next); err != nil {
		return r, err
	}
	d.LogLevel.SetLevel(next.LogLevel)
	d.kernel.followConfig()
	if slices.Contains(r.Settings, "hooks") {
		d.hooks.Configure(next.Hooks)
	}
	return r, nil
}

// Restart implements control.Process. It logs what it did, or why not.
func (d *Daemon) Restart(ctx context.Context, exit bool) (h restart.Handed, err error) {
	d.changing.Lock()
	defer d.changing.Unlock()
	if d.ending != stopping {
		return h, agent.ErrStopped
	}
	if h, err = d.handOver(ctx, exit); err != nil {
		d.Log.Error("the restart is called off", zap.Error(err))
		return h, err
	}
	d.ending = map[bool]ending{true: leaving, false: succeeding}[exit]
	d.Log.Info("the sessions are saved for the next process", zap.Int("sessions", h.Sessions), zap.Int("unconfirmed", h.Unconfirmed), zap.Stringer("hold", h.Hold))
	return h, nil
}

func (d *Daemon) handOver(ctx context.Context, exit bool) (h restart.Handed, err error) {
	if d.CheckSuccessor == nil {
		return h, errNoFile
	}
	began := time.Now()
	next, err := d.successor(ctx, exit)
	if err != nil {
		return h, err
	}
	move, err := d.store.PrepareMove(next.StateDir)
	if err != nil {
		return h, err
	}
	before := d.phase.Load()
	if before == ready && !exit {
		d.enter(restarting)
	}
	h, err = d.stored.HandOverAfter(ctx, time.Since(began)+slowEnd)
	if err != nil {
		move.Abandon()
		if before == ready {
			d.enter(ready)
		}
		return h, err
	}
	d.move = move
	if next.Socket != d.node.Config().ControlSocket {
		h.Socket = next.Socket
		if whole, err := filepath.Abs(next.Socket); err == nil { // the client may be in another folder
			h.Socket = whole
		}
	}
	if h.Hold > d.node.Config().RestartTime { // a large node may also need longer than systemd's watchdog allows
		d.notify(fmt.Sprint("EXTEND_TIMEOUT_USEC=", h.Hold.Microseconds()))
	}
	return h, nil
}

// successor says what the next process will use, or why it could not go on with the sessions.
// After an exit the next program is not known, so only the config file is looked at.
func (d *Daemon) successor(ctx context.Context, exit bool) (next Successor, err error) {
	if d.store == nil {
		return next, restart.ErrNoStore
	}
	running := d.node.Config()
	next = Successor{StateDir: running.StateDir, Socket: running.ControlSocket}
	if !exit {
		next, err = d.CheckSuccessor(ctx, running)
		if err != nil {
			return next, err
		}
	}
	c, err := d.Load(running)
	if err != nil { // a newer program may read a config that this one cannot
		c = running
	} else {
		next = Successor{StateDir: c.StateDir, Socket: c.ControlSocket}
	}
	if next.StateDir == "" {
		return next, restart.ErrNoStore
	}
	if !exit { // a refusal of SIGUSR1 would end every session, for the sake of some
		if err := d.stored.CheckStoredPaths(ctx, c); err != nil {
			return next, err
		}
	}
	return next, d.stored.CheckKeys(ctx, c)
}

// logUpdate says how many of a source's paths have changed, if any have.
func logUpdate(log *zap.Logger, message string, u *agent.Update) {
	if len(u.Added)+len(u.Changed)+len(u.Removed) > 0 {
		log.Info(message, zap.Int("added", len(u.Added)), zap.Int("changed", len(u.Changed)), zap.Int("removed", len(u.Removed)))
	}
}
