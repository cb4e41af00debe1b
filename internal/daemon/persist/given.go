package persist

import (
	"context"
	"encoding/json"

	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/model/path"
)

// A Given path is one that runs, with what the API was given for it.
type Given struct {
	*path.Path
	// Object is nil for a path of the config, of LDP or of the kernel. It may hold cookies.
	Object json.RawMessage
}

// Paths returns the paths that run, sorted by name. It waits for a change that is under way.
func (n *Node) Paths(ctx context.Context) ([]Given, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	var paths []*path.Path
	err := n.do(ctx, func(a *agent.Agent) error {
		paths = a.Paths()
		return nil
	})
	if err != nil {
		return nil, err
	}
	all := make([]Given, len(paths))
	for i, p := range paths {
		all[i] = Given{p, n.sources[p.Source][p.Name]}
		if p.Source == "" && !p.Configured {
			all[i].Object = n.added[p.Name]
		}
	}
	return all, nil
}

// Path returns the path that runs under that name, or nil.
func (n *Node) Path(ctx context.Context, name string) (*path.Path, error) {
	var p *path.Path
	err := n.do(ctx, func(a *agent.Agent) error {
		p = a.Path(name)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return p, nil
}
