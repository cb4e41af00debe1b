// Package keeper makes the changes to a node that must outlast it, and makes them again at
// its start. A change first takes its room on the disk, is then tried on the node, and
// only then is put in force in the store.
package keeper

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"sync"

	"go.uber.org/zap"
	"google.golang.org/protobuf/encoding/protojson"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/bootstrap"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/model/path"
)

// A Keeper is safe for concurrent use, while the node's agent runs.
type Keeper struct {
	host Host
	node *node.Node
	log  *zap.Logger

	mu    sync.Mutex // one change at a time
	store *store.Store
	// sources holds what is stored of each source's paths, by their names.
	sources map[string]map[string]json.RawMessage

	failures *failures // nil without a store
}

// New takes a store that may be nil.
func New(n *node.Node, s *store.Store, log *zap.Logger) *Keeper {
	return NewOn(system{n.Agent}, n, s, log)
}

// NewOn is New for a node whose agent is stepped in virtual time.
func NewOn(host Host, n *node.Node, s *store.Store, log *zap.Logger) *Keeper {
	return &Keeper{host: host, node: n, store: s, log: log, failures: newFailures(s), sources: make(map[string]map[string]json.RawMessage)}
}

// do runs f on the agent's goroutine.
func (k *Keeper) do(ctx context.Context, f func(*bootstrap.Agent) error) (failure error) {
	if err := k.host.Do(ctx, func() { failure = f(k.node.Agent) }); err != nil {
		return err
	}
	return failure
}

// errTransient says that a change was made, and is not one to store.
var errTransient = errors.New("not to be stored")

// change stores a record, or with nil data removes it, if f succeeds.
func (k *Keeper) change(ctx context.Context, kind store.Kind, name string, data json.RawMessage, f func(*bootstrap.Agent) error) error {
	pending, err := k.store.Prepare(kind, name, data)
	if err != nil {
		return fmt.Errorf("nothing was changed: %w", err)
	}
	defer pending.Abandon()
	switch err := k.do(ctx, f); {
	case errors.Is(err, errTransient):
		return nil
	case err != nil:
		return err
	default:
		return pending.Commit()
	}
}

// Object returns a path in the form that config.ParsePath reads, and the store holds.
func Object(p *api.Path) (json.RawMessage, error) {
	return protojson.MarshalOptions{UseProtoNames: true}.Marshal(p)
}

// AddPath stores no change to a path of the config, which the file is to decide.
func (k *Keeper) AddPath(ctx context.Context, object json.RawMessage) (outcome bootstrap.Outcome, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	p, err := k.node.Config().ParsePath(object)
	if err != nil {
		return outcome, err
	}
	err = k.change(ctx, store.Path, p.Name, object, func(a *bootstrap.Agent) (err error) {
		if outcome, err = a.AddPath(p); err == nil && a.IsConfigured(p.Name) {
			return errTransient
		}
		return err
	})
	return outcome, err
}

// RemovePath also removes a stored path that the node could not take.
func (k *Keeper) RemovePath(ctx context.Context, name string) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	stored := k.store.Has(store.Path, name)
	if err := k.change(ctx, store.Path, name, nil, func(a *bootstrap.Agent) error {
		if err := a.RemovePath(name); !stored || !errors.Is(err, bootstrap.ErrNoPath) {
			return err
		}
		return nil
	}); err != nil {
		return err
	}
	return k.store.Set(store.Marks, name, nil)
}

// SetPaths refuses a bad path by its name, so that it holds up no other. It takes over objects.
func (k *Keeper) SetPaths(ctx context.Context, source string, objects map[string]json.RawMessage) (u bootstrap.Update, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if err := k.node.Config().CheckSource(source); err != nil {
		return u, err
	}
	wanted, refused := k.parseAll(objects)
	keepOld := func(refused map[string]error) {
		for name := range refused {
			if objects[name] = k.sources[source][name]; objects[name] == nil {
				delete(objects, name)
			}
		}
	}
	keepOld(refused)
	err = k.change(ctx, store.Source, source, sourceRecord(objects), func(a *bootstrap.Agent) error {
		if u = a.SetPaths(source, wanted); len(u.Refused) > 0 {
			return errTransient
		}
		return nil
	})
	if len(u.Refused) > 0 {
		keepOld(u.Refused)
		err = k.store.Set(store.Source, source, sourceRecord(objects))
	}
	if err != nil {
		return u, err
	}
	if k.sources[source] = objects; len(objects) == 0 || k.store == nil {
		delete(k.sources, source)
	}
	maps.Copy(u.Refused, refused)
	return u, nil
}

// parseAll gives nil for each path that it refuses.
func (k *Keeper) parseAll(objects map[string]json.RawMessage) (paths map[string]*path.Path, refused map[string]error) {
	paths, refused = make(map[string]*path.Path), make(map[string]error)
	for name, object := range objects {
		var err error
		if paths[name], err = k.node.Config().ParsePath(object); err != nil {
			refused[name] = err
		}
	}
	return paths, refused
}

func sourceRecord(objects map[string]json.RawMessage) json.RawMessage {
	if len(objects) == 0 {
		return nil
	}
	data, _ := json.Marshal(objects) // each of them is JSON
	return data
}

// Mark lets alter change a path's marks, and reports whether it did.
func (k *Keeper) Mark(ctx context.Context, name string, alter func(*bootstrap.Marks)) (changed bool, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	var before bootstrap.Marks
	if err := k.do(ctx, func(a *bootstrap.Agent) (err error) { before, err = a.MarksOf(name); return err }); err != nil {
		return false, err
	}
	after := before
	var data json.RawMessage
	if alter(&after); after != (bootstrap.Marks{}) {
		data, _ = json.Marshal(after) // it has only flags
	}
	return after != before, k.change(ctx, store.Marks, name, data, func(a *bootstrap.Agent) error { a.Mark(name, after); return nil })
}

// SetService is the agent's.
func (k *Keeper) SetService(ctx context.Context, d bfd.Discriminator, inService bool) (changed bool, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	var data json.RawMessage
	if !inService {
		data = json.RawMessage(`{}`)
	}
	err = k.change(ctx, store.Discriminator, d.String(), data, func(a *bootstrap.Agent) (err error) {
		changed, err = a.SetService(d, inService)
		return err
	})
	return changed, err
}

// Reload is the node's. A stored path that the config takes over leaves the store.
func (k *Keeper) Reload(ctx context.Context, next *config.Config) (r node.Reload, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	err = k.do(ctx, func(*bootstrap.Agent) (err error) { r, err = k.node.Reload(next); return err })
	for _, name := range r.Adopted {
		k.yield(name)
	}
	return r, err
}

func (k *Keeper) yield(name string) {
	k.log.Info("a path from the API is now the config's", zap.String("name", name), zap.Error(k.store.Set(store.Path, name, nil)))
}
