package persist

import (
	"context"
	"encoding/json"
	"errors"
	"maps"

	"google.golang.org/protobuf/encoding/protojson"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/inventory"
	"github.com/lspoam/lspoam/internal/model/path"
)

// Object returns a path in the form that config.ParsePath reads, and the store holds.
func Object(p *api.Path) (json.RawMessage, error) {
	return protojson.MarshalOptions{UseProtoNames: true}.Marshal(p)
}

func (n *Node) plan(ctx context.Context, wish agent.Wisher) (plan *agent.Plan, err error) {
	err = n.do(ctx, func(a *agent.Agent) error {
		plan = a.Plan(wish)
		return nil
	})
	return plan, err
}

// AddPath adds a path, or changes its monitor. A change to a path of the config is not stored,
// since the file is to decide.
func (n *Node) AddPath(ctx context.Context, object json.RawMessage) (u agent.Update, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	p, err := n.node.Config().ParsePath(object)
	if err != nil {
		return u, err
	}
	plan, err := n.plan(ctx, func(running *path.Table) inventory.Wish { return inventory.Addition(running, p) })
	if err != nil {
		return u, err
	}
	if err := plan.Err(); err != nil {
		return u, err
	}
	var writes []write
	if !plan.Steps[0].New.Configured {
		writes = []write{{store.Path, p.Name, object}}
	}
	err = n.commit(ctx, writes, func(a *agent.Agent) error {
		u = a.Apply(plan)
		if u.Refused[p.Name] == nil && writes != nil {
			n.added[p.Name] = object
		}
		return u.Refused[p.Name]
	})
	if len(u.Changed) > 0 {
		n.storeUnfinishedChanges()
	}
	return u, err
}

// RemovePath also removes a stored path that the node could not take.
func (n *Node) RemovePath(ctx context.Context, name string) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	stored := n.store.Has(store.Path, name)
	counts := func(refusal error) error {
		if stored && errors.Is(refusal, path.ErrUnknown) {
			return nil
		}
		return refusal
	}
	plan, err := n.plan(ctx, func(running *path.Table) inventory.Wish { return inventory.Teardown(running, name) })
	if err != nil {
		return err
	}
	if err := counts(plan.Err()); err != nil {
		return err
	}
	return n.commit(ctx, []write{{kind: store.Path, name: name}, {kind: store.Maintenance, name: name}}, func(a *agent.Agent) error {
		err := counts(a.Apply(plan).Refused[name])
		if err == nil {
			a.Sessions.SetMaintenance(name, path.Maintenance{})
			delete(n.added, name)
		}
		return err
	})
}

// SetPaths makes those all the paths of a source. It refuses a bad path by its name, so that
// it stops no other. It takes over objects.
func (n *Node) SetPaths(ctx context.Context, source string, objects map[string]json.RawMessage) (u agent.Update, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.node.Config().CheckSource(source); err != nil {
		return u, err
	}
	wanted, unread := n.parseAll(objects)
	plan, err := n.plan(ctx, func(running *path.Table) inventory.Wish { return inventory.FromSource(running, source, wanted) })
	if err != nil {
		return u, err
	}
	granted, foreseen := n.granted(source, objects, unread, plan.Refused), maps.Clone(plan.Refused)
	err = n.commit(ctx, []write{sourceWrite(source, granted)}, func(a *agent.Agent) error {
		u = a.Apply(plan)
		return nil
	})
	if err != nil {
		return u, err
	}
	if len(u.Changed) > 0 {
		n.storeUnfinishedChanges()
	}
	if !maps.EqualFunc(foreseen, u.Refused, func(error, error) bool { return true }) { // the kernel has refused some
		granted = n.granted(source, objects, unread, u.Refused)
		err = n.store.Set(store.Source, source, sourceWrite(source, granted).data)
	}
	n.sources[source] = granted
	if len(granted) == 0 {
		delete(n.sources, source)
	}
	maps.Copy(u.Refused, unread)
	return u, err
}

// parseAll gives nil for each path that it refuses.
func (n *Node) parseAll(objects map[string]json.RawMessage) (paths map[string]*path.Path, refused map[string]error) {
	paths, refused = make(map[string]*path.Path), make(map[string]error)
	for name, object := range objects {
		p, err := n.node.Config().ParsePath(object)
		paths[name] = p
		if err != nil {
			paths[name], refused[name] = nil, err
		}
	}
	return paths, refused
}

// granted returns a source's objects, with what was stored before under each name that is refused.
func (n *Node) granted(source string, objects map[string]json.RawMessage, refusals ...map[string]error) map[string]json.RawMessage {
	all := make(map[string]json.RawMessage, len(objects))
	maps.Copy(all, objects)
	for _, refused := range refusals {
		for name := range refused {
			delete(all, name)
			if old := n.sources[source][name]; old != nil {
				all[name] = old
			}
		}
	}
	return all
}

func sourceWrite(source string, objects map[string]json.RawMessage) write {
	w := write{kind: store.Source, name: source}
	if len(objects) > 0 {
		w.data, _ = json.Marshal(objects) // each of them is JSON
	}
	return w
}
