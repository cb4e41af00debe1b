package bootstrap

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/lspping"
)

// This file keeps a watched FEC in sight while LDP gives it no label. Its path then has no
// outgoing side, and a stand-in takes the place of its BFD sessions.

// Learned is what the store holds of a watched path from LDP, so that a FEC which is withdrawn
// while the daemon is not running is not forgotten.
type Learned struct {
	FEC       string    `json:"fec"`
	Withdrawn time.Time `json:"withdrawn,omitzero"`
}

func isWithdrawn(p *path.Path) bool { return p.NoOut != nil && !p.NoOut.Withdrawn.IsZero() }

// isLeftOver reports whether p is a path that LDP does not list at present.
func isLeftOver(p *path.Path) bool { return p.NoOut != nil && p.NoOut.Unlinked == "" }

// watchesFEC reports whether the config has LDP's paths to that FEC watched.
func (a *Agent) watchesFEC(fec lspping.FEC) bool {
	ldp, ok := fec.(lspping.LDP)
	return ok && a.Config.LDP != nil && a.Config.LDP.Monitors(ldp.Prefix)
}

func (a *Agent) isWatched(p *path.Path) bool {
	return p.Source == config.LDPSource && p.Monitor != nil && a.watchesFEC(p.FEC.Bottom())
}

func (a *Agent) learnedOf(p *path.Path) *Learned {
	if !a.isWatched(p) {
		return nil
	}
	l := &Learned{FEC: p.FECText()}
	if p.NoOut != nil {
		l.Withdrawn = p.NoOut.Withdrawn
	}
	return l
}

// withWithdrawn adds to LDP's paths those that are watched and whose FEC has lost its last next hop.
func (a *Agent) withWithdrawn(wanted map[string]*path.Path) map[string]*path.Path {
	a.addAwaited(func(*Record) bool { return true }, wanted)
	reachable := make(map[lspping.FEC]bool)
	for _, p := range wanted {
		if p != nil && p.Monitor != nil {
			reachable[p.FEC.Bottom()] = true
		}
	}
	all := make(map[string]*path.Path, len(wanted))
	maps.Copy(all, wanted)
	leftOver := make(map[lspping.FEC]*path.Path)
	for p := range a.paths.All() {
		switch _, stays := wanted[p.Name]; {
		case stays || !a.isWatched(p):
		case reachable[p.FEC.Bottom()]:
			if isLeftOver(p) {
				leftOver[p.FEC.Bottom()] = p
			}
		case isWithdrawn(p):
			all[p.Name] = nil
		default:
			all[p.Name] = &path.Path{Name: p.Name, FEC: p.FEC, Monitor: p.Monitor, NoOut: &path.NoOut{Withdrawn: a.Now()}}
		}
	}
	// A FEC that comes back by another next hop has yet to show that it works.
	for name, p := range wanted {
		if p != nil && leftOver[p.FEC.Bottom()] != nil && a.paths.Named(name) == nil {
			a.inherited[name] = new(a.recordOf(leftOver[p.FEC.Bottom()], defect.Memory.InTrouble))
		}
	}
	return all
}

// Inherited drops the records that no path has taken, since those paths were removed while the
// daemon was not running. LDP's paths come later: one that had failed shows at once, and any
// other if LDP has not given it in time.
func (a *Agent) Inherited() {
	for name, r := range a.inherited {
		if r.Learned == nil {
			delete(a.inherited, name)
			a.Keep(name, nil)
		}
	}
	if len(a.inherited) == 0 {
		return
	}
	for name, r := range a.inherited {
		// Its stand-in takes the failure further, and only a session that works is worth resuming.
		if len(r.Failures) > 0 && !slices.ContainsFunc(a.restart.waiting[name], func(s *Saved) bool { return s.Phase == defect.Working }) {
			delete(a.restart.waiting, name)
		}
	}
	a.addAwaited(func(r *Record) bool { return len(r.Failures) > 0 || !r.Learned.Withdrawn.IsZero() }, nil)
	a.after(new(timer.Timer), defect.EstablishWait, func() {
		a.addAwaited(func(r *Record) bool {
			if len(r.Failures) == 0 { // it has been waiting since the start
				r.Failures = []Failure{{Since: a.began, Health: a.healthOf(defect.Memory{})}}
			}
			return true
		}, nil)
	})
}

// addAwaited adds a path without an outgoing side for each record of LDP's that is due, and not among those given.
func (a *Agent) addAwaited(due func(*Record) bool, given map[string]*path.Path) {
	for _, name := range slices.Sorted(maps.Keys(a.inherited)) {
		r := a.inherited[name]
		if r == nil || r.Learned == nil || given[name] != nil || !due(r) {
			continue
		}
		fec, _ := lspping.ParseFECStack(r.Learned.FEC) // nil is not watched
		if a.watchesFEC(fec.Bottom()) && a.paths.Named(name) == nil {
			p := &path.Path{Name: name, FEC: fec, Source: config.LDPSource, Monitor: a.Config.LDP.Monitor, NoOut: &path.NoOut{Withdrawn: r.Learned.Withdrawn}}
			if err := a.addPath(p); err == nil {
				continue
			}
		}
		delete(a.inherited, name)
		a.Keep(name, nil)
	}
}

// startStandIn shows a path that has no outgoing side. It goes on as the session that the
// path last had, if there was one, so that a watcher sees a change of state.
func (a *Agent) startStandIn(p *path.Path) {
	s := &session{local: unused(a.Random, a.sessions), flow: a.flowFor(p), dialect: p.Monitor.Dialect, key: p.Monitor.Key, agreed: unsignalled(p.Monitor)}
	s.status, s.since, s.disabled = report{State: bfd.Down, peerState: bfd.Down}, a.Now().UnixNano(), a.marks[p.Name].Disabled
	s.status.State = standInState(s.disabled)
	a.standIns[p] = s
	if p.Monitor.Multipath {
		a.standInBranches[p] = a.failuresOf(p, s.agreed.Mode)
	}
	a.byPath.Add(p, s)
	a.forgetLater(s)
	was := a.predecessor
	if was == nil {
		a.serial++
		s.serial = a.serial
		a.succeed(s, firstOf(a.failuresOf(p, s.agreed.Mode)))
		a.announce(s, defect.Memory{})
		return
	}
	s.local, s.serial, s.dialect, s.flow.Entropy, s.health, s.history = was.local, was.serial, was.dialect, was.flow.Entropy, was.health, was.history
	s.status.Downs = was.status.Downs
	if was.isUp() {
		s.status.Downs++
		a.counts.Downs++
	}
	if was.status.State == s.status.State {
		s.since = was.since
		a.updateDefects(s)
		return
	}
	before := a.evaluate(s)
	a.emit(Event{Kind: event.StateChanged, Previous: was.status.State, Session: a.describe(s, s.reported(), &s.health)})
	a.act(s, &before)
}

func standInState(disabled bool) bfd.State {
	if disabled {
		return bfd.AdminDown
	}
	return bfd.Down
}

// forgetLater removes a withdrawn FEC's path at the end of forget_after.
func (a *Agent) forgetLater(s *session) {
	if p, wait := s.path(), a.Config.LDP.ForgetAfter; isWithdrawn(p) {
		a.after(&s.timer, min(wait, wait-a.Now().Sub(p.NoOut.Withdrawn)), func() {
			_ = a.removePath(p, fmt.Sprintf("its FEC has had no label for %v, which is ldp.forget_after", wait)) // a server stays for its clients
		})
	}
}

// reconsiderStandIns follows a new ldp section. What that no longer watches goes at once.
func (a *Agent) reconsiderStandIns() {
	for _, s := range slices.SortedFunc(maps.Values(a.standIns), inListOrder) {
		if a.isWatched(s.path()) {
			a.forgetLater(s)
		} else {
			_ = a.removePath(s.path(), "the config no longer watches its FEC") // a reload removes a server too
		}
	}
}

func explainNoOut(p *path.Path) string {
	switch {
	case isWithdrawn(p):
		return "LDP has withdrawn the FEC's label, or its last next hop"
	case p.NoOut.Unlinked != "":
		return fmt.Sprintf("its next hop is on the interface %s, which no link has; add it to links", p.NoOut.Unlinked)
	default:
		return "LDP has given no label for it since the daemon started; check that FRR runs and can be read"
	}
}
