package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"
)

// A phase is a part of the daemon's life, and what systemd is told at its start.
type phase struct {
	notReady     error
	notification func() string
}

func reloadingNow() string { return systemd.SdNotifyReloading + "\n" + systemd.SdNotifyMonotonicUsec() }

var (
	starting   = &phase{notReady: errors.New("starting")}
	ready      = &phase{nil, func() string { return systemd.SdNotifyReady }}
	reloading  = &phase{nil, reloadingNow}
	restarting = &phase{errors.New("restarting"), reloadingNow}
	ended      = &phase{errors.New("stopping"), func() string { return systemd.SdNotifyStopping }}
)

func (d *Daemon) enter(p *phase) {
	d.phase.Store(p)
	d.notify(p.notification())
}

func (d *Daemon) notify(state string) {
	if d.Load == nil { // it is not the process that systemd started
		return
	}
	if _, err := systemd.SdNotify(false, state); err != nil {
		d.Log.Warn("cannot notify systemd", zap.Error(err))
	}
}

// feedWatchdog does so only while the node is healthy.
func (d *Daemon) feedWatchdog(ctx context.Context) {
	limit, _ := systemd.SdWatchdogEnabled(false) // zero if it is off, or its variable is malformed
	if limit == 0 {
		return
	}
	for ticks := time.Tick(limit / 3); d.Healthy(ctx) == nil; {
		d.notify(systemd.SdNotifyWatchdog)
		select {
		case <-ctx.Done():
		case <-ticks:
		}
	}
}

// Healthy implements metrics.Status.
func (d *Daemon) Healthy(ctx context.Context) error {
	answered := make(chan error, 1)
	go func() { answered <- d.node.Agent.Do(ctx, d.node.Loop.Flush) }()
	select {
	case err := <-answered:
		return cmp.Or(ctx.Err(), err)
	case <-ctx.Done():
		return fmt.Errorf("the node does not answer: %w", ctx.Err())
	}
}

// Ready implements metrics.Status.
func (d *Daemon) Ready(ctx context.Context) error {
	if err := d.phase.Load().notReady; err != nil {
		return err
	}
	return d.Healthy(ctx)
}

// ConfigApplied implements metrics.Status.
func (d *Daemon) ConfigApplied() bool { return !d.reloadRefused.Load() }
