package bootstrap

import (
	"errors"
	"reflect"
	"time"

	"github.com/lspoam/lspoam/internal/model/path"
)

// canBecome reports whether the sessions of old can go on running on next: the two differ
// only in labels, link, next hop, keys, what is reflected or blocked, and what a monitor can change.
func canBecome(old, next *path.Path) bool {
	rest := *next
	rest.Monitor, rest.Reflect, rest.Block = old.Monitor, old.Reflect, old.Block
	// A null label cannot carry all that a real one does.
	if old.In != nil && next.In != nil && old.Ends() == next.Ends() {
		rest.In = new(*next.In)
		rest.In.Label, rest.In.Key = old.In.Label, old.In.Key
	}
	if old.Out != nil && next.Out != nil && old.Out.L2TP == next.Out.L2TP && !old.Section && (!old.IsL2TP() || old.Out.Link == next.Out.Link) {
		rest.Out = old.Out
	}
	return old.NoOut == nil && reflect.DeepEqual(old, &rest) && unchangeable(old.Monitor, next.Monitor) == ""
}

// movePath turns p into a path that it canBecome, under its running sessions.
func (a *Agent) movePath(p, next *path.Path) error {
	if err := a.admissible(next, p); err != nil {
		return err
	}
	was := *p
	moves := !reflect.DeepEqual(p.In, next.In) || !reflect.DeepEqual(p.Out, next.Out) || !reflect.DeepEqual(p.Reflect, next.Reflect) || p.Block != next.Block
	var err error
	if moves {
		err = a.setSides(p, next)
	} else {
		err = a.prepareKernel(p, next)
	}
	switch {
	case err != nil && moves:
		return errors.Join(err, a.setSides(p, &was))
	case err == nil && !reflect.DeepEqual(p.Monitor, next.Monitor):
		a.changeMonitor(p, next.Monitor)
	}
	return err
}

// setSides gives p the sides of next, even if the kernel then refuses what next needs.
func (a *Agent) setSides(p, next *path.Path) error {
	// The counts belong to the old labels, so measurements start anew.
	for _, s := range a.byPath.Get(p) {
		a.syncRun(s, &s.loss, 0, nil)
		a.syncRun(s, &s.delay, 0, nil)
	}
	a.meter.Forget(p)
	a.Plane.Remove(p)
	a.paths.Remove(p)

	was := *p
	p.In, p.Out, p.Reflect, p.Block = next.In, next.Out, next.Reflect, next.Block
	a.paths.Add(p)
	err := errors.Join(a.Plane.Add(p), a.prepareKernel(p, next))
	a.trackNextHop(p)
	a.syncLoop(p)
	for _, s := range a.byPath.Get(p) {
		if s.blocking {
			err = errors.Join(err, a.Plane.Block(p, true))
		}
		a.followPath(s)
	}
	a.syncLoop(&was)
	a.untrackNextHop(&was)
	return err
}

// followPath takes a session to its path's new sides.
func (a *Agent) followPath(s *session) {
	a.Loop.Reroute(s.local, a.routeOf(s))
	a.Loop.Rebind(s.local, a.inOf(s.path()))
	a.runFunctions(s)
	a.syncLink(s)
	a.updateDefects(s)
	in, m := s.ingress, s.path().Monitor
	if in == nil {
		return
	}
	// Only requests show that the new way leads to the FEC's egress, and by which branches.
	if in.tries, in.unsent, in.location = 0, 0, nil; in.spread != nil {
		in.spread.explored = time.Time{}
	}
	if !s.isUp() || m.VerifyInterval > 0 || m.Multipath {
		a.requestIn(s, 0)
	}
}

// followReversePaths is for the sessions that send on a path that is not their own, after
// paths have changed or gone. It looks at every session, so an update calls it only once.
func (a *Agent) followReversePaths() {
	for _, s := range a.sessions {
		if via := s.flow.Via; via != nil && !s.retired {
			if a.paths.Named(via.Name) != via {
				s.flow.Via = a.paths.Leading(via.FEC)
			}
			a.Loop.Reroute(s.local, a.routeOf(s))
		}
	}
}
