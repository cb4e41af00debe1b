package daemon

import (
	"context"

	"go.uber.org/zap"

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
	if len(u.Added)+len(u.Changed)+len(u.Removed) > 0 {
		d.Log.Info("FRR's paths have changed", zap.Int("added", len(u.Added)), zap.Int("changed", len(u.Changed)), zap.Int("removed", len(u.Removed)))
	}
	return u.Refused, err
}
