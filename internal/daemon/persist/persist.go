// Package persist makes the changes to a node that must outlast its process, and makes them
// again at the next start.
//
// Each change is planned, then prepared on the disk, then applied to the node, and only then
// committed to the store. So a change that cannot be stored changes nothing.
package persist

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/daemon/restart"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/model/path"
)

// A Node is a node with its store. It is safe for concurrent use while the agent runs.
type Node struct {
	host restart.Host
	node *node.Node
	log  *zap.Logger

	mu    sync.Mutex // one change at a time
	store *store.Store
	// sources holds each source's paths as they were given, by their names, and added those of AddPath.
	sources map[string]map[string]json.RawMessage
	added   map[string]json.RawMessage

	// Failures is nil without a store.
	Failures *Failures
}

// New takes a store that may be nil.
func New(host restart.Host, n *node.Node, s *store.Store, log *zap.Logger) *Node {
	return &Node{
		host: host, node: n, store: s, log: log, Failures: newFailures(s, log),
		sources: make(map[string]map[string]json.RawMessage), added: make(map[string]json.RawMessage),
	}
}

// do runs f on the agent's goroutine.
func (n *Node) do(ctx context.Context, f func(*agent.Agent) error) (failure error) {
	if err := n.host.Do(ctx, func() { failure = f(n.node.Agent) }); err != nil {
		return err
	}
	return failure
}

// A write is a record to store or, with nil data, to remove.
type write struct {
	kind store.Kind
	name string
	data json.RawMessage
}

// commit makes those writes if apply succeeds, and calls apply only if they can be made.
func (n *Node) commit(ctx context.Context, writes []write, apply func(*agent.Agent) error) error {
	return n.commitSome(ctx, writes, func(write) bool { return true }, apply)
}

// commitSome is commit for the writes that still stand after apply.
func (n *Node) commitSome(ctx context.Context, writes []write, stands func(write) bool, apply func(*agent.Agent) error) error {
	var prepared []*store.Change
	for _, w := range writes {
		change, err := n.store.Prepare(w.kind, w.name, w.data)
		if err != nil {
			return fmt.Errorf("nothing was changed: %w", err)
		}
		defer change.Abandon()
		prepared = append(prepared, change)
	}
	err := n.do(ctx, apply)
	for i, change := range prepared {
		if err == nil && stands(writes[i]) {
			err = change.Commit()
		}
	}
	return err
}

// SetMaintenance lets alter disable, enable, lock or unlock a path, and reports whether it did.
func (n *Node) SetMaintenance(ctx context.Context, name string, alter func(*path.Maintenance)) (changed bool, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	var before path.Maintenance
	err = n.do(ctx, func(a *agent.Agent) (err error) {
		before, err = a.Maintenance(name)
		return err
	})
	if err != nil {
		return false, err
	}
	after := before
	alter(&after)
	return after != before, n.commit(ctx, []write{maintenanceWrite(name, after)}, func(a *agent.Agent) error {
		a.Sessions.SetMaintenance(name, after)
		return nil
	})
}

// wholeNode is the name under which the store has the maintenance of all paths.
const wholeNode = ""

// SetAllDisabled takes the whole node out of service or puts it back, and reports whether that is a change.
func (n *Node) SetAllDisabled(ctx context.Context, disabled bool) (changed bool, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	err = n.commit(ctx, []write{maintenanceWrite(wholeNode, path.Maintenance{Disabled: disabled})}, func(a *agent.Agent) error {
		changed = a.Sessions.AllDisabled() != disabled
		a.SetAllDisabled(disabled)
		return nil
	})
	return changed, err
}

func maintenanceWrite(name string, m path.Maintenance) write {
	w := write{kind: store.Maintenance, name: name}
	if m != (path.Maintenance{}) {
		w.data, _ = json.Marshal(m) // it has only flags
	}
	return w
}

// SetService takes an S-BFD discriminator out of service or puts it back.
func (n *Node) SetService(ctx context.Context, d bfd.Discriminator, inService bool) (changed bool, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	w := write{kind: store.Discriminator, name: d.String()}
	if !inService {
		w.data = json.RawMessage(`{}`)
	}
	err = n.commit(ctx, []write{w}, func(a *agent.Agent) (err error) {
		changed, err = a.SetService(d, inService)
		return err
	})
	return changed, err
}

// Reload puts a new config in force. A stored path that the config takes over leaves the store,
// and a peer that is renamed stays disabled or locked under its new name.
func (n *Node) Reload(ctx context.Context, next *config.Config) (r node.Reload, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	var plan *node.ReloadPlan
	var writes []write
	var adopted []string
	err = n.do(ctx, func(a *agent.Agent) (err error) {
		plan, err = n.node.PlanReload(next)
		if err != nil {
			return err
		}
		for _, step := range plan.Steps {
			if step.Adopts() {
				writes, adopted = append(writes, write{kind: store.Path, name: step.Name()}), append(adopted, step.Name())
			} else if step.Renames() {
				writes = append(writes, maintenanceWrite(step.New.Name, a.Sessions.Maintenance(step.Old.Name)), write{kind: store.Maintenance, name: step.Old.Name})
			}
		}
		return nil
	})
	if err != nil {
		return r, err
	}
	stands := func(w write) bool { return r.Refused[w.name] == nil } // the kernel may refuse a path
	err = n.commitSome(ctx, writes, stands, func(*agent.Agent) (err error) {
		r, err = n.node.Reload(plan)
		return err
	})
	n.storeUnfinishedChanges()
	n.storeGroups()
	adopted = slices.DeleteFunc(adopted, func(name string) bool { return r.Refused[name] != nil })
	if err == nil && len(adopted) > 0 {
		for _, name := range adopted {
			delete(n.added, name)
		}
		n.log.Info("paths from the API are now the config's", zap.Strings("names", adopted))
	}
	return r, err
}

// storeUnfinishedChanges has the former keys and labels on the disk before a call returns. If that
// fails, Failures.Run says so and keeps trying.
func (n *Node) storeUnfinishedChanges() {
	_ = n.Failures.Flush()
	const oldAndNew = 2
	if err := n.storeReflectorKeys(context.Background(), oldAndNew); err != nil {
		n.log.Error("a reflector's old key will not outlast a crash", zap.Error(err))
	}
}

// HandOver saves the sessions for a planned restart with the same config. No change is made meanwhile.
func (n *Node) HandOver(ctx context.Context) (restart.Handed, error) {
	if err := n.CheckKeys(ctx, n.node.Config()); err != nil {
		return restart.Handed{}, err
	}
	return n.HandOverAfter(ctx, 0)
}

// HandOverAfter is HandOver to a program that took the time trial to show that it can start.
// The caller has checked the keys of its config.
func (n *Node) HandOverAfter(ctx context.Context, trial time.Duration) (restart.Handed, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	var paths, sessions int
	err := n.do(ctx, func(a *agent.Agent) error {
		paths = a.Sessions.Paths.Len()
		for _, count := range a.Sessions.Totals().ByState {
			sessions += count
		}
		return nil
	})
	if err == nil {
		err = n.storeReflectorKeys(ctx, 1) // the next config may change any of them
	}
	if err != nil {
		return restart.Handed{}, err
	}
	restartTime := n.node.Config().RestartTime
	return restart.HandOver(ctx, n.host, n.node.Agent, n.store, restart.HoldFor(restartTime, trial, paths, sessions), restartTime)
}
