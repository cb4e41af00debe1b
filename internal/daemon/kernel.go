package daemon

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"math"
	"reflect"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/dataplane/fib"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/source/kernel"
)

const (
	// kernelRetry is the wait after the kernel's tables could not be read.
	kernelRetry = time.Second
	// suggestEvery is how often a node that does not name its forwarder looks for labels in the kernel.
	suggestEvery = time.Minute
)

// A kernelFollower gives the agent the kernel's forwarding tables, and the paths that come of
// them. It is for one goroutine at a time.
type kernelFollower struct {
	node  *node.Node
	store *store.Store
	log   *zap.Logger
	// reloaded has a value after a reload.
	reloaded chan struct{}

	config  *config.Config // as of the latest poll
	watcher *fib.Watcher   // nil unless the kernel forwards
	source  kernel.Source
	// given holds the paths that the agent has taken, and again says when they change by themselves.
	given map[string]*path.Path
	again time.Time
	// stored is the source's memory as the store has it.
	stored []byte

	// These keep the log from repeating itself.
	failure   string
	refused   map[string]error
	suggested bool
}

// An onAgent runs f on the agent's goroutine.
type onAgent func(f func()) error

func newKernelFollower(n *node.Node, s *store.Store, log *zap.Logger) *kernelFollower {
	return &kernelFollower{node: n, store: s, log: log, reloaded: make(chan struct{}, 1), config: new(config.Config)}
}

// followConfig may be called from any goroutine.
func (k *kernelFollower) followConfig() {
	select {
	case k.reloaded <- struct{}{}:
	default:
	}
}

// run follows the kernel until ctx ends.
func (k *kernelFollower) run(ctx context.Context) {
	defer k.close()
	for ctx.Err() == nil {
		if k.watcher != nil && k.failure == "" {
			k.watcher.Wait(ctx, k.untilAgain())
		} else {
			k.rest(ctx)
		}
		k.poll(func(f func()) error { return k.node.Agent.Do(ctx, f) })
	}
}

func (k *kernelFollower) untilAgain() time.Duration {
	if k.again.IsZero() {
		return math.MaxInt64
	}
	return time.Until(k.again)
}

func (k *kernelFollower) rest(ctx context.Context) {
	wait := suggestEvery
	if k.failure != "" {
		wait = kernelRetry
	}
	select {
	case <-ctx.Done():
	case <-k.reloaded:
	case <-time.After(wait):
	}
}

func (k *kernelFollower) close() {
	if k.watcher != nil {
		k.watcher.Close()
		k.watcher = nil
	}
}

// poll passes on what has changed in the kernel or in the config.
func (k *kernelFollower) poll(do onAgent) {
	err := k.update(do)
	switch {
	case errors.Is(err, context.Canceled), errors.Is(err, agent.ErrStopped):
	case err == nil:
		k.failure = ""
	case err.Error() != k.failure:
		k.failure = err.Error()
		k.log.Error("cannot read the kernel's forwarding tables, so they count as unchanged", zap.Error(err))
	}
}

func (k *kernelFollower) update(do onAgent) error {
	a, before := k.node.Agent, k.config
	k.config = k.node.Config()
	wanted := k.config.Node.Forwarder == config.KernelForwarder && !k.config.ReflectOnly
	if before.Kernel != nil && k.config.Kernel == nil {
		k.source, k.given, k.again = kernel.Source{}, nil, time.Time{}
		k.storeMemory()
		if err := do(func() { a.SetLearnedPaths(config.KernelSource, nil) }); err != nil {
			return err
		}
	}
	if k.watcher != nil && (!wanted || !reflect.DeepEqual(scopeOf(before), scopeOf(k.config))) {
		k.close()
		if err := do(func() { a.Sessions.Forwarding.Follow(nil) }); err != nil {
			return err
		}
	}
	if !wanted {
		k.suggest()
		return nil
	}
	if k.watcher == nil {
		w, err := fib.NewWatcher(scopeOf(k.config))
		if err != nil {
			return err
		}
		k.watcher = w
		if err := do(func() { a.Sessions.Forwarding.Follow(w) }); err != nil {
			return err
		}
	}
	change, err := k.watcher.Update()
	if err != nil {
		return err
	}
	if !change.IsEmpty() {
		if err := do(func() { a.Sessions.Forwarding.KernelChanged(change) }); err != nil {
			return err
		}
	}
	isDue := !change.IsEmpty() || before != k.config || k.untilAgain() <= 0 || len(k.refused) > 0
	if k.config.Kernel == nil || !isDue {
		return nil
	}
	return k.givePaths(do)
}

func scopeOf(c *config.Config) (s fib.Scope) {
	s.VRF = c.Node.VRF
	if c.Kernel != nil {
		s.Within = c.Kernel.Prefixes
	}
	return s
}

func (k *kernelFollower) givePaths(do onAgent) error {
	var paths map[string]*path.Path
	paths, k.again = k.source.Paths(k.watcher.Table(), k.config, time.Now())
	// A nil path stays as it is, which spares the agent comparing a large table.
	wanted := maps.Clone(paths)
	for name, p := range paths {
		if p == k.given[name] || p.Monitor == nil && reflect.DeepEqual(p, k.given[name]) {
			wanted[name] = nil
		}
	}
	var u agent.Update
	if err := do(func() { u = k.node.Agent.SetLearnedPaths(config.KernelSource, wanted) }); err != nil {
		return err
	}
	logUpdate(k.log, "the kernel's paths have changed", &u)
	for _, name := range slices.Sorted(maps.Keys(u.Refused)) {
		delete(paths, name)
		if k.refused[name] == nil {
			k.log.Warn("a path of the kernel's is left out", zap.String("name", name), zap.Error(u.Refused[name]))
		}
	}
	k.given, k.refused = paths, u.Refused
	k.storeMemory()
	return nil
}

// restore takes the store's records, before the first poll.
func (k *kernelFollower) restore(records []store.Record) error {
	i := slices.IndexFunc(records, func(r store.Record) bool { return r.Kind == store.Kernel })
	if i < 0 || k.node.Config().Kernel == nil {
		return nil
	}
	memory, err := store.Decode[kernel.Memory](records[i])
	k.source, k.stored = kernel.Resume(memory), records[i].Data
	return err
}

func (k *kernelFollower) storeMemory() {
	data, _ := json.Marshal(k.source.Memory()) // it has only numbers, addresses and times
	if bytes.Equal(data, k.stored) {
		return
	}
	k.stored = data
	if err := k.store.Set(store.Kernel, "", data); err != nil {
		k.log.Error("the names of the kernel's paths cannot be stored, so a restart may change them", zap.Error(err))
	}
}

// suggest says once that the kernel's forwarding could be checked.
func (k *kernelFollower) suggest() {
	onInterface := slices.ContainsFunc(k.config.Links, func(l config.Link) bool { return l.Interface != "" })
	if k.suggested || k.config.Node.Forwarder != "" || k.config.ReflectOnly || !onInterface || !fib.HasLabels() {
		return
	}
	k.suggested = true
	k.log.Info("the kernel has MPLS labels; if it forwards this node's traffic, set node.forwarder to kernel, so that a wrong or missing entry raises an alarm")
}
