// Package daemon runs a node, its control API and its metrics in real time.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/control"
	"github.com/lspoam/lspoam/internal/daemon/hook"
	"github.com/lspoam/lspoam/internal/daemon/metrics"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/daemon/persist"
	"github.com/lspoam/lspoam/internal/daemon/restart"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/daemon/totals"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/event"
)

const (
	// clientsWait is how long clients get to read the last events.
	clientsWait = 500 * time.Millisecond
	// minProcs keeps a Go processor free for the BFD loop on a small machine. It
	// would otherwise queue behind busy goroutines for a time slice of 10 ms.
	minProcs = 8
)

// ErrSucceed is what Run returns when the sessions are saved, and the caller is to run the next process.
var ErrSucceed = errors.New("the next process is to take over")

// Options is what a Daemon has beside its config.
type Options struct {
	Log *zap.Logger
	// The rest is for a daemon that is a process of its own, with a config file.
	// Load reads that again, and CheckSuccessor says why the next process could not start, if so.
	Load           func(running *config.Config) (*config.Config, error)
	CheckSuccessor func(context.Context, *config.Config) (Successor, error)
	LogLevel       zap.AtomicLevel
	File           string
}

// ConfigFile implements control.Process.
func (o Options) ConfigFile() string { return o.File }

// A Daemon is a node that holds its sockets and its store.
type Daemon struct {
	Options
	system  *node.System
	node    *node.Node
	store   *store.Store
	records []store.Record // until they are restored
	stored  *persist.Node
	kernel  *kernelFollower
	hooks   *hook.Runner
	totals  *totals.Book // nil without a state_dir

	control, metrics net.Listener // the second may be nil

	changing      sync.Mutex // held through a reload or a restart
	phase         atomic.Pointer[phase]
	reloadRefused atomic.Bool
	ending        ending      // guarded by changing
	move          *store.Move // of the store after a restart; guarded by changing
}

// Open takes all that the config needs, or says in one line why it cannot. Run releases it.
func Open(ctx context.Context, c *config.Config, o Options) (*Daemon, error) {
	d := &Daemon{Options: o}
	d.phase.Store(starting)
	if err := d.open(ctx, c); err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

func (d *Daemon) open(ctx context.Context, c *config.Config) error {
	hooks, err := hook.New(c.Hooks, c.ControlSocket, d.Log)
	if err != nil {
		return err
	}
	d.hooks = hooks
	if c.StateDir != "" {
		if d.store, d.records, err = store.Open(c.StateDir); err != nil {
			return err
		}
	}
	if d.system, err = node.NewSystem(); err != nil {
		return err
	}
	if d.node, err = node.New(c, d.system, d.Log); err != nil {
		return err
	}
	d.stored = persist.New(restart.System{Agent: d.node.Agent}, d.node, d.store, d.Log)
	d.kernel = newKernelFollower(d.node, d.store, d.Log)
	if c.StateDir != "" {
		d.totals = totals.New(c.StateDir, d.system.Time, d.Log)
		d.node.Agent.Sessions.Measured = d.totals.Add
	}
	if c.Metrics.IsValid() {
		if d.metrics, err = metrics.Listen(ctx, c.Metrics); err != nil {
			return fmt.Errorf("metrics: %w", err)
		}
	}
	d.control, err = control.Listen(ctx, c.ControlSocket)
	return err
}

func (d *Daemon) close() {
	if d.metrics != nil {
		_ = d.metrics.Close()
	}
	if d.system != nil {
		d.system.Close()
	}
	d.store.Close()
}

// Run runs the node until ctx ends, and then tells its peers AdminDown, or until a restart.
// It ends at once if the kernel refuses what a configured path needs.
func (d *Daemon) Run(ctx context.Context) error {
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), minProcs))
	var running sync.WaitGroup

	// The loop outlives ctx, since it has the last packets to send.
	loopCtx, stopLoop := context.WithCancel(context.WithoutCancel(ctx))
	defer stopLoop()
	running.Go(func() { d.node.Loop.Run(loopCtx, d.system.SystemClock, d.priority()) })
	running.Go(func() { d.node.Protector.Run(loopCtx) })
	running.Go(d.feedHooks(context.WithoutCancel(ctx)))
	recorder := d.newRecorder(loopCtx)
	if recorder != nil {
		running.Go(recorder.Run)
	}
	servers := map[net.Listener]*http.Server{d.control: control.NewServer(d.node, d.stored, recorder, d.totals, d)}
	if d.metrics != nil {
		servers[d.metrics] = metrics.NewServer(d.node, d)
	}
	for listener, server := range servers {
		server.ErrorLog = zap.NewStdLog(d.Log)            // the default would wait for a blocked output
		running.Go(func() { _ = server.Serve(listener) }) // it retries by itself, and ends with the listener
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	err := d.start()
	if err != nil {
		stop()
	}
	running.Go(func() { d.stored.Failures.Run(loopCtx) })
	if d.totals != nil {
		running.Go(func() { d.totals.Run(loopCtx) })
	}
	running.Go(func() { d.followLDP(ctx) })
	running.Go(func() { d.kernel.run(ctx) })
	running.Go(func() { d.followInterfaces(ctx) })
	running.Go(func() { d.feedWatchdog(ctx) })
	running.Go(func() { keepMemoryLow(ctx) })
	running.Go(func() { d.logCapacity(ctx) })
	d.node.Agent.Run(ctx)
	stop()
	if err := d.stored.Failures.Flush(); err != nil {
		d.Log.Error("the latest failures are not stored", zap.Error(err))
	}

	end := d.end()
	d.node.Events.Close(map[bool]error{true: event.ErrClosed, false: event.ErrRestarting}[end == stopping])
	waitCtx, cancel := context.WithTimeout(loopCtx, clientsWait)
	defer cancel()
	for _, server := range servers {
		if err := server.Shutdown(waitCtx); err != nil {
			_ = server.Close()
		}
	}
	d.Log.Info("stopped")
	// The wait is not deferred. After a panic the servers still run, so it would never end.
	stopLoop()
	running.Wait()
	d.system.HandsOver = end != stopping
	d.close()
	if err := d.move.Finish(); err != nil {
		return err
	}
	if end == succeeding {
		return ErrSucceed
	}
	return err
}

func (d *Daemon) start() error {
	c, records := d.node.Config(), d.records
	d.records = nil
	d.Log.Info("started", zap.Stringers("address", c.Node.Addresses), zap.String("socket", c.ControlSocket))
	d.warnOfForeignAddresses(c)
	err := d.kernel.restore(records)
	if err == nil {
		err = d.stored.Restore(records)
	}
	if err == nil {
		// The first request must already find the kernel's paths, and its faults.
		d.kernel.poll(func(f func()) error { f(); return nil })
		d.enter(ready)
	}
	return err
}

func (d *Daemon) priority() *loop.Priority {
	if d.node.Config().Priority == 0 {
		return nil
	}
	p, err := loop.NewPriority(d.node.Config().Priority)
	if err != nil {
		d.Log.Info("the BFD loop runs as an ordinary thread", zap.Error(err))
	}
	return p
}

func (d *Daemon) followInterfaces(ctx context.Context) {
	d.system.Watcher.Run(ctx, func(all *link.Interfaces) {
		_ = d.node.Agent.Do(ctx, func() { d.node.SetInterfaces(all) }) // it fails only if the node has stopped
	})
}

func (d *Daemon) warnOfForeignAddresses(c *config.Config) {
	foreign := func(a netip.Addr) bool {
		return a.IsValid() && !a.IsUnspecified() && d.system.Interfaces().Find("", a).Index == 0
	}
	for _, a := range c.Node.Addresses {
		if d.system.Interfaces().FindIn(c.Node.VRF, "", a).Index != 0 {
			continue
		}
		if c.Node.VRF != "" {
			d.Log.Warn("the node's address is on no interface of its VRF, so routed replies and routed BFD will not work until it is", zap.Stringer("address", a), zap.String("vrf", c.Node.VRF))
		} else {
			d.Log.Warn("the node's address is on no interface, so routed replies and routed BFD will not work until it is", zap.Stringer("address", a))
		}
	}
	if foreign(c.Metrics.Addr().Unmap().WithZone("")) {
		d.Log.Warn("the metrics address is on no interface; metrics are served once it is", zap.Stringer("address", c.Metrics.Addr()))
	}
	for _, l := range c.Links {
		if foreign(l.Local.Addr()) {
			d.Log.Warn("the link's address is on no interface; the link waits for it", zap.String("link", l.Name), zap.Stringer("address", l.Local.Addr()))
		}
	}
}
