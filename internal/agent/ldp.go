package agent

import (
	"maps"
	"slices"

	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/inventory"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/lspping"
)

// ldpTimers keeps a watched FEC in sight while LDP gives it no label: until LDP has spoken
// after a start, and for forget_after once it has withdrawn the FEC.
type ldpTimers struct {
	a      *Agent
	forget map[string]*timer.Timer // by the name of a withdrawn path
}

// SetLDPPaths makes those all the paths that LDP gives. Nothing of them is stored but their failures.
func (a *Agent) SetLDPPaths(paths map[string]*path.Path) Update {
	a.ldp.addAwaited(func(name string) bool { return paths[name] == nil })
	u := a.Apply(a.Plan(func(running *path.Table) inventory.Wish { return inventory.FromLDP(running, a.Config, paths, a.Now()) }))
	a.Sessions.Restart.LabelsCame()
	return u
}

// await is for the start, once every other source has given its paths. It drops the records
// that no path has taken, since those paths were removed while the daemon was not running.
// Of LDP's, one that had failed shows at once, and any other if LDP does not give it in time.
func (l ldpTimers) await() {
	a := l.a
	restart := &a.Sessions.Restart
	failed := make(map[string]bool)
	for name, r := range restart.Records() {
		switch {
		case r.Learned == nil:
			restart.Discard(name)
		case len(r.Failures) > 0 || !r.Learned.Withdrawn.IsZero():
			failed[name] = true
			restart.DiscardFailedSessions(name) // its placeholder carries the failure on
		default:
			r.Failures = []session.Failure{session.StartingSince(a.Now())}
		}
	}
	a.ldp.addAwaited(func(name string) bool { return failed[name] })
	if len(restart.Records()) > 0 {
		a.pathTimers.After(new(timer.Timer), defect.EstablishWait, func() { a.ldp.addAwaited(func(string) bool { return true }) })
	}
}

// addAwaited adds a path without a label for each of LDP's records that is due.
func (l ldpTimers) addAwaited(due func(name string) bool) {
	a, restart := l.a, &l.a.Sessions.Restart
	var names []string
	var paths []*path.Path
	for _, name := range slices.Sorted(maps.Keys(restart.Records())) {
		r := restart.Records()[name]
		if r.Learned == nil || !due(name) {
			continue
		}
		names = append(names, name)
		fec, err := lspping.ParseFECStack(r.Learned.FEC)
		if err != nil || a.Config.LDP == nil {
			continue
		}
		if p := inventory.Unlabelled(name, fec, a.Config.LDP.Monitor, r.Learned.Withdrawn); inventory.IsWatched(a.Config, p) {
			paths = append(paths, p)
		}
	}
	if len(paths) > 0 {
		a.Apply(a.Plan(func(running *path.Table) inventory.Wish { return inventory.FromStore(running, paths) }))
	}
	for _, name := range names {
		if restart.Records()[name] != nil {
			restart.Discard(name)
		}
	}
}

// follow sets or stops the timer that removes a withdrawn path.
func (l ldpTimers) follow(name string) {
	a := l.a
	if t := l.forget[name]; t != nil {
		a.pathTimers.Stop(t)
		delete(l.forget, name)
	}
	p := a.paths.Named(name)
	if p == nil || !p.IsWithdrawn() || a.Config.LDP == nil {
		return
	}
	l.forget[name] = new(timer.Timer)
	wait := a.Config.LDP.ForgetAfter - max(a.Now().Sub(p.NoOut.Withdrawn), 0)
	a.pathTimers.After(l.forget[name], wait, func() {
		// This is refused while the path is a server, which stays for its clients.
		a.Apply(a.Plan(func(*path.Table) inventory.Wish { return inventory.Forgetting(a.Config, p) }))
	})
}

func (l ldpTimers) followConfig() {
	for _, name := range slices.Sorted(maps.Keys(l.forget)) {
		l.follow(name)
	}
}
