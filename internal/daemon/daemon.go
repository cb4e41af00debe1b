// Package daemon runs a node and its control API in real time.
package daemon

import (
	"context"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/control"
	"github.com/lspoam/lspoam/internal/hook"
	"github.com/lspoam/lspoam/internal/loop"
	"github.com/lspoam/lspoam/internal/node"
)

// clientsWait is how long clients get to read the last events.
const clientsWait = 500 * time.Millisecond

// minProcs keeps a Go processor free for the BFD loop on a small machine. It
// would otherwise queue behind busy goroutines for a time slice of 10 ms.
const minProcs = 8

// A Daemon is a node that holds its sockets.
type Daemon struct {
	system   *node.System
	node     *node.Node
	hooks    *hook.Runner
	listener net.Listener
	log      *zap.Logger
}

// Open takes every socket that the config needs, or says in one line why it
// cannot. Run releases them.
func Open(ctx context.Context, c *config.Config, log *zap.Logger) (*Daemon, error) {
	hooks, err := hook.New(c.Hooks, c.ControlSocket, log)
	if err != nil {
		return nil, err
	}
	system, err := node.NewSystem()
	if err != nil {
		return nil, err
	}
	d := &Daemon{system: system, hooks: hooks, log: log}
	if d.node, err = node.New(c, system, log); err == nil {
		d.listener, err = control.Listen(ctx, c.ControlSocket)
	}
	if err != nil {
		system.Close()
		return nil, err
	}
	return d, nil
}

// Run runs the node until ctx ends, and then tells its peers AdminDown. It ends at
// once if the kernel refuses what a configured path needs.
func (d *Daemon) Run(ctx context.Context) error {
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), minProcs))
	defer d.system.Close()
	var running sync.WaitGroup
	defer running.Wait()

	// The loop outlives ctx, since it has the last packets to send.
	afterwards, stopLoop := context.WithCancel(context.WithoutCancel(ctx))
	defer stopLoop()
	running.Go(func() { d.node.Loop.Run(afterwards, d.system.SystemClock, d.priority()) })

	server := control.NewServer(d.node)
	running.Go(func() { _ = server.Serve(d.listener) }) // it retries by itself, and ends with the listener

	c := d.node.Config
	d.log.Info("started", zap.Stringers("address", c.Node.Addresses), zap.Int("paths", len(c.Paths)), zap.String("socket", c.ControlSocket))
	d.warnOfForeignAddresses(ctx, c.Node.Addresses)
	if len(c.Hooks) > 0 {
		running.Go(d.feedHooks(context.WithoutCancel(ctx)))
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	err := d.node.AddConfiguredPaths()
	if err != nil {
		stop()
	}
	running.Go(func() { d.followLDP(ctx) })
	running.Go(func() { keepMemoryLow(ctx) })
	d.node.Agent.Run(ctx)

	d.node.Events.Close()
	patience, cancel := context.WithTimeout(afterwards, clientsWait)
	defer cancel()
	if server.Shutdown(patience) != nil {
		_ = server.Close()
	}
	d.log.Info("stopped")
	return err
}

func (d *Daemon) priority() *loop.Priority {
	if d.node.Config.Priority == 0 {
		return nil
	}
	p, err := loop.NewPriority(d.node.Config.Priority)
	if err != nil {
		d.log.Info("the BFD loop runs as an ordinary thread", zap.Error(err))
	}
	return p
}

func (d *Daemon) warnOfForeignAddresses(ctx context.Context, addresses []netip.Addr) {
	for _, a := range addresses {
		probe, err := new(net.ListenConfig).ListenPacket(ctx, "udp", netip.AddrPortFrom(a, 0).String())
		if err != nil {
			d.log.Warn("the node's address is on no interface, so routed replies and routed BFD will not work until it is", zap.Stringer("address", a))
			continue
		}
		_ = probe.Close()
	}
}
