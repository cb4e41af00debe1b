// Package history works out each path's outages and availability from the records of a journal.
// It is pure.
package history

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/daemon/journal"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// A Period is the time that a history covers.
type Period struct{ Start, End time.Time }

// A Key names the sessions that a path has in one role.
type Key struct {
	Name string
	Role status.Role
}

// A History takes records in their order. Set its fields first.
type History struct {
	// A zero Start becomes the time of the first record.
	Period
	// Name, unless it is empty, leaves out all other paths.
	Name string
	// First is the time of the first record.
	First  time.Time
	Groups GroupEvents

	now   time.Time // it never goes back
	paths map[Key]*Path
	// unseen says that nothing is known from now to the next record.
	unseen bool
}

// Add takes the next record.
func (h *History) Add(r *journal.Record) {
	if r.Kind == journal.Damaged {
		if !h.unseen {
			for _, p := range h.paths {
				p.doubted = true
			}
		}
		h.unseen = true
		return
	}
	if h.First.IsZero() {
		h.First, h.Start, h.paths = r.Time, cmp.Or(h.Start, r.Time), make(map[Key]*Path)
	}
	if r.Kind == journal.Paused {
		h.advance(r.Since)
		h.unseen = true
	}
	h.advance(r.Time)
	if r.Role == status.Group {
		if !r.Time.Before(h.Start) && !r.Time.After(h.End) {
			h.Groups.add(r)
		}
		return
	}
	switch r.Kind {
	case journal.Started, journal.Stopped, journal.Crashed, journal.Lost:
		h.loseSight()
	case journal.Checkpoint:
		h.takeCheckpoint(r)
	case event.Located:
		h.path(&r.Session).locate(r.Reason)
	case event.Removed:
		h.path(&r.Session).remove(h.now, r.Local)
	default:
		if !r.IsMark() {
			h.takeEvent(r)
		}
	}
}

func (h *History) advance(to time.Time) {
	if to.After(h.End) {
		to = h.End
	}
	if !to.After(h.now) {
		return
	}
	if h.unseen {
		for _, p := range h.paths {
			p.skip(h.now, to)
		}
	}
	h.now, h.unseen = to, false
}

func (h *History) path(s *journal.Session) *Path {
	key := Key{s.Name, s.Role}
	if h.paths[key] == nil {
		h.paths[key] = &Path{Key: key, period: &h.Period, condition: Unknown}
	}
	return h.paths[key]
}

func (h *History) takeEvent(r *journal.Record) {
	p := h.path(&r.Session)
	p.settleDoubt(h.now, cmp.Or(r.Previous, r.State))
	if up := bfd.Up.String(); r.Kind == event.StateChanged && r.Previous == up && r.State == up {
		p.update(h.now, &journal.Session{Local: r.Local, SignalFail: true, Reason: "it was down too briefly to be reported"})
	}
	p.update(h.now, &r.Session)
}

// loseSight is for a time in which events may be missing.
func (h *History) loseSight() {
	for _, p := range h.paths {
		p.loseSight(h.now)
	}
}

// takeCheckpoint leaves alone a path that has had an event since the checkpoint was taken.
func (h *History) takeCheckpoint(r *journal.Record) {
	for i := range r.Sessions {
		if s := &r.Sessions[i]; h.Name == "" || s.Name == h.Name {
			if p := h.path(s); p.lastEvent.Before(r.Time) {
				p.settleDoubt(h.now, s.State)
				p.fillIn(h.now, s)
			}
		}
	}
}

// Paths ends the history, of which the records are whole up to a time. It returns the paths of which
// anything is known within the period, by name. Of one path the ingress comes first.
func (h *History) Paths(wholeUntil time.Time) []*Path {
	h.advance(wholeUntil)
	if h.now.Before(h.End) {
		h.loseSight()
	}
	all := slices.DeleteFunc(slices.Collect(maps.Values(h.paths)), func(p *Path) bool {
		p.finish()
		return p.OutageCount == 0 && len(p.sessions) == 0 && p.Time[Unknown] == h.End.Sub(h.Start)
	})
	slices.SortFunc(all, func(x, y *Path) int { return cmp.Or(cmp.Compare(x.Name, y.Name), cmp.Compare(y.Role, x.Role)) })
	return all
}
