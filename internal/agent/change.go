package agent

import (
	"cmp"
	"maps"
	"reflect"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/reflector"
	"github.com/lspoam/lspoam/internal/inventory"
	"github.com/lspoam/lspoam/internal/model/path"
)

// This file holds the one way to change a node's paths: Plan, and then Apply.

// A Wisher says what a source wants, given the paths that run.
type Wisher func(running *path.Table) inventory.Wish

// A Plan is a change that has been checked, and not yet made.
type Plan struct {
	*inventory.Diff
	wish Wisher
	// next is the config that comes into force with it, or nil.
	next    *config.Config
	changes uint64
}

// An Update is what Apply did, by the paths' names.
type Update struct {
	Added, Changed, Removed []string
	// Replaced holds those among Changed whose sessions had to start anew.
	Replaced []string
	// Refused says why. What ran under such a name stays.
	Refused map[string]error
}

// Plan checks a wish. It changes nothing.
func (a *Agent) Plan(wish Wisher) *Plan { return a.plan(&Plan{wish: wish}) }

// PlanConfig is Plan for a new config, whose paths are given apart. The caller applies it only
// if nothing is refused.
func (a *Agent) PlanConfig(next *config.Config, paths []*path.Path) *Plan {
	return a.plan(&Plan{next: next, wish: func(running *path.Table) inventory.Wish { return inventory.FromConfig(running, next, paths) }})
}

func (a *Agent) plan(p *Plan) *Plan {
	// A config opens the S-BFD port if its own paths need it.
	node := inventory.Node{Config: cmp.Or(p.next, a.Config), Reflects: a.Router.Reflects || p.next != nil}
	p.Diff, p.changes = inventory.Plan(a.paths, node, p.wish(a.paths)), a.changes
	return p
}

// Refresh checks a plan again, if the paths have changed since it was made.
func (a *Agent) Refresh(p *Plan) {
	if p.changes != a.changes {
		a.plan(p)
	}
}

// Apply takes the steps of a plan. Between two steps the agent serves its sessions, so a change
// of any size delays none of them. They see each path wholly old or wholly new, and other
// changes and calls wait.
func (a *Agent) Apply(p *Plan) Update {
	a.Refresh(p)
	a.changes++
	before := a.Config
	if p.next != nil {
		a.setConfig(p.next)
	}
	taken := a.takeSteps(p.Diff)
	u := Update{Refused: maps.Clone(p.Refused)}
	for _, step := range taken {
		u.note(step)
		if step.Action == inventory.Remove { // by now a path that takes its place has been added
			a.Sessions.FollowReversePath(step.Old, a.paths.Named(step.Old.Name))
		}
	}
	if p.next != nil {
		a.finishConfig(before)
	}
	for _, names := range [][]string{u.Added, u.Changed, u.Replaced, u.Removed} {
		slices.Sort(names)
	}
	return u
}

func (u *Update) note(step *inventory.Step) {
	switch name := step.Name(); step.Action {
	case inventory.Add:
		u.Added = append(u.Added, name)
	case inventory.Remove:
		u.Removed = append(u.Removed, name)
	case inventory.Change:
		u.Changed = append(u.Changed, name)
	case inventory.Replace:
		u.Changed, u.Replaced = append(u.Changed, name), append(u.Replaced, name)
	}
}

// setConfig puts in force all of a config that the paths depend on.
func (a *Agent) setConfig(next *config.Config) {
	a.Config, a.Router.Node, a.meter.Answers = next, &next.Node, next.Accept.Measure
	a.gate.SetPolicy(&next.Accept)
	a.Loop.SetAccept(&next.Accept)
	a.Loop.UpdateReflector(func(r *reflector.Reflector, now bfd.Instant) {
		r.SetPolicy(now, &next.Reflector)
		r.SetKeys(next.Keys)
	})
}

// finishConfig does the rest, once the paths are in force.
func (a *Agent) finishConfig(before *config.Config) {
	for _, target := range before.Reflector.Targets {
		a.dataplane.syncTarget(target.Discriminator)
	}
	a.learned.followConfig()
	a.Sessions.Reconfigure(before, a.yield)
}

// A monitorPool lets paths with equal monitors share one, to save memory.
type monitorPool []*path.Monitor

func (pool *monitorPool) share(m *path.Monitor) *path.Monitor {
	const remembered = 8
	if i := slices.IndexFunc(*pool, func(other *path.Monitor) bool { return reflect.DeepEqual(m, other) }); i >= 0 {
		return (*pool)[i]
	}
	*pool = append((*pool)[max(len(*pool)+1-remembered, 0):], m)
	return m
}
