package agent

import (
	"slices"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/inventory"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/monitor"
)

// takeSteps returns the steps that have changed something. If the kernel refuses one, those
// that counted on it are skipped or undone.
func (a *Agent) takeSteps(diff *inventory.Diff) (taken []*inventory.Step) {
	inherited := make(map[*path.Path]*monitor.Inheritance)
	for _, step := range diff.Steps {
		if step.Heir != nil {
			inherited[step.New] = a.Sessions.Inheritance(step.Heir)
		}
	}
	var failure error
	for i := range diff.Steps {
		var err error
		step := &diff.Steps[i]
		if failure != nil && step.New != nil {
			err = inventory.CheckServers(a.paths, step.New)
		}
		switch {
		case !diff.IsGranted(step):
			continue
		case step.Action == inventory.Keep && !step.Adopts() && !step.Renames():
			retried := a.Sessions.RetryChange(step.Old)
			if retried {
				taken = append(taken, &inventory.Step{Action: inventory.Change, Old: step.Old, New: step.Old})
			}
			continue
		case err == nil:
			err = a.take(step, inherited[step.New])
		}
		if err != nil {
			failure = err
			diff.Refuse(step, err)
		} else {
			taken = append(taken, step)
		}
		a.yield()
	}
	for _, step := range slices.Backward(taken) {
		if !diff.IsGranted(step) {
			a.undo(step)
		}
	}
	return slices.DeleteFunc(taken, func(step *inventory.Step) bool { return !diff.IsGranted(step) })
}

func (a *Agent) undo(step *inventory.Step) {
	back := step.Undo()
	var err error
	if back.New != nil {
		err = inventory.CheckServers(a.paths, back.New)
	}
	if err == nil {
		err = a.take(&back, nil)
	}
	if err != nil {
		a.Log.Error("a change of a path cannot be undone", zap.String("name", step.Name()), zap.Error(err))
	} else if back.Action == inventory.Remove {
		a.Sessions.FollowReversePath(back.Old, nil)
	}
}

// take changes one path. Only the kernel can refuse, so it goes first. left is what a path
// that is added takes over, or nil.
func (a *Agent) take(step *inventory.Step, left *monitor.Inheritance) error {
	old, next := step.Old, step.New
	goesOn := step.Action == inventory.Keep || step.Action == inventory.Change
	rebinds := !goesOn || !path.SameSides(old, next)
	if next != nil {
		next.Monitor = a.monitors.share(next.Monitor)
	}
	if step.Action == inventory.Remove {
		a.Sessions.Stop(old, step.Reason)
	}
	if err := a.changeKernel(old, next, rebinds); err != nil {
		return err
	}
	if old != nil && next != nil && !goesOn {
		left = a.Sessions.Supersede(old, next, step.Reason)
	}
	a.paths.Replace(old, next)
	a.Sessions.Forwarding.PathChanged(old, next)
	if rebinds {
		a.dataplane.bind(next)
		a.Sessions.Labels.Follow(old, next, goesOn)
		a.dataplane.unbind(old)
	}
	if goesOn {
		a.Sessions.Follow(old, next, rebinds)
	} else if next != nil {
		a.Sessions.Start(next, left)
	}
	if next != nil {
		a.Sessions.FollowReversePath(old, next)
	}
	a.learned.follow(step.Name())
	a.Sessions.Members.Follow(step.Name())
	if step.Renames() {
		a.Sessions.Members.Follow(old.Name)
	}
	return nil
}

// changeKernel puts next in the place of old, or else leaves old as it was. Either may be nil.
func (a *Agent) changeKernel(old, next *path.Path, rebinds bool) error {
	if !rebinds {
		return a.dataplane.prepare(next)
	}
	if old != nil {
		a.Sessions.Unbind(old)
		a.Plane.Remove(old)
	}
	if next == nil {
		return nil
	}
	err := a.dataplane.add(next)
	if err != nil && old != nil {
		_ = a.dataplane.add(old) // it has just been there
		a.Sessions.Follow(old, old, true)
	}
	return err
}
