package node

import (
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/config"
)

// A ReloadPlan is a new config that has been checked against the running node.
type ReloadPlan struct {
	*agent.Plan
	// file has the paths, and kept does not.
	file, kept *config.Config
	settings   []string
}

// A Reload is what a new config has changed.
type Reload struct {
	agent.Update
	// Settings names the keys outside the paths and peers.
	Settings []string
}

// PlanReload says why the node cannot take a config, if so. It changes nothing.
func (n *Node) PlanReload(next *config.Config) (*ReloadPlan, error) {
	settings, err := n.Config().Changes(next)
	if err != nil {
		return nil, err
	}
	kept := withoutPaths(next)
	plan := n.Agent.PlanConfig(kept, next.Paths)
	return &ReloadPlan{plan, next, kept, settings}, plan.Err()
}

// Reload opens what a new config needs, and puts it in force. If it fails, nothing has changed.
func (n *Node) Reload(plan *ReloadPlan) (Reload, error) {
	n.Agent.Refresh(plan.Plan)
	if err := plan.Err(); err != nil {
		return Reload{}, err
	}
	ports, err := n.open(plan.file)
	if err == nil {
		err = n.prepare(plan.file)
	}
	if err != nil {
		ports.close(n.host)
		return Reload{}, err
	}
	n.adopt(plan.file, ports)
	n.config.Store(plan.kept)
	n.reserveVRFs(plan.file)
	n.SetInterfaces(n.vrfs.interfaces)
	return Reload{n.Agent.Apply(plan.Plan), plan.settings}, nil
}
