package sim

import (
	"context"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/daemon/persist"
	"github.com/lspoam/lspoam/internal/daemon/restart"
	"github.com/lspoam/lspoam/internal/daemon/store"
)

// This file holds the ways in which a node's process ends, and what it leaves for the next.

const (
	// restartTime is the default of restart_time.
	restartTime = 10 * time.Second
	// flushAfter is how long the daemon gathers failures before it stores them.
	flushAfter = 100 * ms
)

// A disk holds the stores of a world, one for each address.
type disk struct {
	folder string
	open   []*store.Store
}

// erase may be called again.
func (d *disk) erase() {
	if d == nil || d.folder == "" {
		return
	}
	for _, s := range d.open {
		s.Close()
	}
	_ = os.RemoveAll(d.folder)
	*d = disk{}
}

// openStore keeps the files in memory if it can, where a sync costs nothing.
func (w *world) openStore(address netip.Addr) (*store.Store, []store.Record) {
	if w.disk == nil {
		folder, err := os.MkdirTemp("/dev/shm", "lspoam-sim-")
		if err != nil {
			folder = w.t.TempDir()
		}
		w.disk = &disk{folder: folder}
		w.t.Cleanup(w.disk.erase)
	}
	s, records, err := store.Open(filepath.Join(w.disk.folder, address.String()))
	if err != nil {
		w.t.Fatal(err)
	}
	w.disk.open = append(w.disk.open, s)
	return s, records
}

// keep joins the node to its store, if it has one, and returns what that holds.
func (n *simNode) keep() (records []store.Record) {
	if n.setup.stored {
		n.store, records = n.world.openStore(n.address)
	}
	n.stored = persist.New(n, n.Node, n.store, zap.NewNop())
	return records
}

func (n *simNode) Moment() restart.Moment {
	return restart.Moment{Boot: "first", Uptime: n.world.now.Sub(epoch)}
}

func (n *simNode) Sleep(d time.Duration)              { n.world.run(d) }
func (*simNode) Do(_ context.Context, f func()) error { f(); return nil }

// flushSoon follows each event.
func (n *simNode) flushSoon() {
	if n.store != nil && !n.flushTimer.Pending() {
		n.world.timers.Set(&n.flushTimer, n.world.now.Add(flushAfter), n.flush)
	}
}

func (n *simNode) flush() {
	if err := n.stored.Failures.Flush(); err != nil {
		n.world.t.Fatal(err)
	}
}

// kill ends the node without a word to its peers or its store.
func (n *simNode) kill() {
	n.world.timers.Stop(&n.flushTimer)
	n.store.Close()
	n.world.nodes = slices.DeleteFunc(n.world.nodes, func(other *simNode) bool { return other == n })
	maps.DeleteFunc(n.world.links, func(at netip.AddrPort, _ *memoryLink) bool {
		return at.Addr() == n.address || slices.Contains(n.Config().Node.Addresses, at.Addr()) || slices.Contains(n.bfdAt, at)
	})
}

// stop ends the node as SIGTERM does.
func (n *simNode) stop() {
	n.Agent.Sessions.Shutdown()
	n.flush()
	n.kill()
}

// startAgain starts the next process of a node that has ended, with the node's setup.
func (n *simNode) startAgain() *simNode { return n.world.start(n.address.String(), n.setup) }

// restart is a crash, with the next process at once.
func (n *simNode) restart() *simNode {
	n.kill()
	return n.startAgain()
}

// leave is the first half of a planned restart. A node that has no store gets one.
func (n *simNode) leave() {
	if !n.setup.stored {
		n.setup.stored = true
		n.keep()
	}
	if _, err := n.stored.HandOver(context.Background()); err != nil {
		n.world.t.Fatal(err)
	}
	n.flush()
	n.kill()
}

// handOver is a planned restart, with no process for gap.
func (n *simNode) handOver(gap time.Duration) *simNode {
	n.leave()
	n.world.run(gap)
	return n.startAgain()
}
