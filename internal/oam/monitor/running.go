package monitor

import (
	"slices"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/session"
)

// This file keeps the sessions that are Up in their paths' records.

// StoreRunning has the records hold each session that is Up, so that the next process can resume
// it after a crash. Call it before any path is added.
func (r *Restart) StoreRunning() { r.t.records.snapshots = make(map[*entry]*session.Snapshot) }

// follow stores a path's record if it no longer shows that session as it is.
func (r *records) follow(e *entry) {
	if r.snapshots != nil && !e.ended && !r.shows(e) {
		r.store(e.Path())
	}
}

func (r *records) shows(e *entry) bool {
	sn := r.snapshots[e]
	if sn == nil || !e.IsUp() {
		return sn == nil && !e.IsUp()
	}
	return sn.Shows(e.Session) && sn.Saved.Link == r.t.Forwarding.arrivalOf(e) && sn.Saved.Labelled == (e.done&cameLabelled != 0)
}

// running returns a path's sessions that are Up, the oldest first, and those that it has yet to resume.
func (r *records) running(p *path.Path) []*session.Saved {
	all := r.awaited(p.Name)
	if r.snapshots == nil {
		return all
	}
	for e := range r.t.byPath.All(p.Name) {
		if !e.IsUp() {
			delete(r.snapshots, e)
			continue
		}
		if !r.shows(e) {
			sn, node := e.Snapshot(r.t.env()), r.t.Config()
			r.t.withArrival(sn.Saved, e).AwaitsLabels = hasReversePath(e.Session) && (node.LDP != nil || node.Kernel != nil)
			r.snapshots[e] = sn
		}
		all = append(all, r.snapshots[e].Saved)
	}
	return all
}

// awaited returns the survivors whose path has yet to come. They stay stored, in case of another crash.
func (r *records) awaited(name string) []*session.Saved {
	if r.snapshots == nil || r.t.Restart.find == nil {
		return nil
	}
	return slices.Clone(r.t.Restart.saved[name])
}

// storeAwaited is store for a name that has no path.
func (r *records) storeAwaited(name string) {
	var record *session.Record
	if awaited := r.awaited(name); len(awaited) > 0 {
		record = &session.Record{Running: awaited}
	}
	r.t.Store(name, record)
}

// dropRunning is for a clean stop, which leaves no session to resume.
func (r *records) dropRunning() {
	snapshots, stored := r.snapshots, make(map[string]bool)
	r.snapshots = nil
	for e := range snapshots {
		if p := e.Path(); !stored[p.Name] {
			stored[p.Name] = true
			r.store(p)
		}
	}
}
