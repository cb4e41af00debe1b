package persist

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/inventory"
	"github.com/lspoam/lspoam/internal/model/path"
)

// CheckKeys says why a process with that config could not resume a session that is Up.
func (n *Node) CheckKeys(ctx context.Context, next *config.Config) error {
	return n.do(ctx, func(a *agent.Agent) error { return a.Sessions.CheckKeys(next) })
}

// CheckStoredPaths says why a process with that config would not run a path from the API that runs now.
func (n *Node) CheckStoredPaths(ctx context.Context, next *config.Config) error {
	running, err := n.runningFromStore(ctx)
	if err != nil || len(running) == 0 {
		return err
	}
	for _, p := range next.Paths {
		if running[p.Name].source == "" { // the config takes it over
			delete(running, p.Name)
		}
	}
	paths, refused := slices.Clone(next.Paths), make(map[string]error)
	for _, name := range slices.Sorted(maps.Keys(running)) {
		if p, err := next.ParsePath(running[name].object); err != nil {
			refused[name] = err
		} else {
			paths = append(paths, p)
		}
	}
	none := path.NewTable(&next.Node.Identity)
	maps.Copy(refused, inventory.Plan(none, inventory.Node{Config: next, Reflects: true}, inventory.FromStore(none, paths)).Refused)
	maps.DeleteFunc(refused, func(name string, _ error) bool { return running[name].object == nil })
	if len(refused) == 0 {
		return nil
	}
	first := slices.Min(slices.Collect(maps.Keys(refused)))
	return fmt.Errorf("%w restart: %d of the paths from the API, such as %q, would not run with the new config; remove them first, or change the config: %s",
		path.ErrCannot, len(refused), first, refused[first].Error())
}

// A storedPath is from AddPath, or from the source that it names.
type storedPath struct {
	source string
	object json.RawMessage
}

// runningFromStore returns the stored paths that run, by name.
func (n *Node) runningFromStore(ctx context.Context) (map[string]storedPath, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	records, err := store.Inspect(n.node.Config().StateDir)
	running := make(map[string]storedPath)
	return running, cmp.Or(err, n.do(ctx, func(a *agent.Agent) error {
		add := func(source, name string, object json.RawMessage) {
			if p := a.Path(name); p != nil && !p.Configured && p.Source == source {
				running[name] = storedPath{source, object}
			}
		}
		for _, r := range records {
			if r.Kind == store.Path {
				add("", r.Name, r.Data)
			}
		}
		for source, objects := range n.sources {
			for name, object := range objects {
				add(source, name, object)
			}
		}
		return nil
	}))
}
