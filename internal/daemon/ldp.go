package daemon

import (
	"context"

	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/source/ldp"
)

// followLDP returns when ctx ends, or at once at a reflector.
func (d *Daemon) followLDP(ctx context.Context) {
	if !d.node.Config().ReflectOnly {
		ldp.NewFollower(d.node.Config, d.setLDPPaths, d.Log).Run(ctx)
	}
}

func (d *Daemon) setLDPPaths(ctx context.Context, paths map[string]*path.Path) (map[string]error, error) {
	var u agent.Update
	err := d.node.Agent.Do(ctx, func() { u = d.node.Agent.SetLearnedPaths(config.LDPSource, paths) })
	logUpdate(d.Log, "FRR's paths have changed", &u)
	return u.Refused, err
}
