package agent

import (
	"cmp"
	"maps"
	"slices"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/inventory"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/lspping"
)

// learnedPaths keeps a watched FEC in sight while LDP or the kernel gives it no label: until that
// source has spoken after a start, and for forget_after once it has withdrawn the FEC.
type learnedPaths struct {
	a      *Agent
	forget map[string]*timer.Timer // by the name of a withdrawn path
}

// SetLearnedPaths makes those all the paths of LDP or of the kernel. Nothing of them is stored
// but their failures.
func (a *Agent) SetLearnedPaths(source string, paths map[string]*path.Path) Update {
	a.learned.addAwaited(func(name string) bool {
		return paths[name] == nil && sourceOf(a.Sessions.Restart.Records()[name].Learned) == source
	})
	u := a.Apply(a.Plan(func(running *path.Table) inventory.Wish {
		return inventory.FromLearned(running, a.Config, source, paths, a.Now())
	}))
	a.Sessions.Restart.LabelsCame()
	return u
}

func sourceOf(l *session.Learned) string { return cmp.Or(l.Source, config.LDPSource) }

// await is for the start, once every other source has given its paths. It drops the records
// that no path has taken, since those paths were removed while the daemon was not running.
// Of the learned ones, one that had failed shows at once, and any other if it is not given in time.
func (l learnedPaths) await() {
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
	a.learned.addAwaited(func(name string) bool { return failed[name] })
	if len(restart.Records()) > 0 {
		a.pathTimers.After(new(timer.Timer), defect.EstablishWait, func() { a.learned.addAwaited(func(string) bool { return true }) })
	}
}

// addAwaited adds a path without a label for each learned record that is due.
func (l learnedPaths) addAwaited(due func(name string) bool) {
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
		watch := a.Config.WatchOf(sourceOf(r.Learned))
		if err != nil || watch == nil {
			continue
		}
		if p := inventory.Unlabelled(sourceOf(r.Learned), name, fec, watch.Monitor, r.Learned.Withdrawn); inventory.IsWatched(a.Config, p) {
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
func (l learnedPaths) follow(name string) {
	a := l.a
	if t := l.forget[name]; t != nil {
		a.pathTimers.Stop(t)
		delete(l.forget, name)
	}
	p := a.paths.Named(name)
	if p == nil || !p.IsWithdrawn() || a.Config.WatchOf(p.Source) == nil {
		return
	}
	l.forget[name] = new(timer.Timer)
	wait := a.Config.WatchOf(p.Source).ForgetAfter - max(a.Now().Sub(p.NoOut.Withdrawn), 0)
	a.pathTimers.After(l.forget[name], wait, func() {
		// This is refused while the path is a server, which stays for its clients.
		a.Apply(a.Plan(func(*path.Table) inventory.Wish { return inventory.Forgetting(a.Config, p) }))
	})
}

func (l learnedPaths) followConfig() {
	for _, name := range slices.Sorted(maps.Keys(l.forget)) {
		l.follow(name)
	}
}
