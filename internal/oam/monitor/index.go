package monitor

import (
	"cmp"
	"maps"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/multimap"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/echo"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/oam/trace"
	"github.com/lspoam/lspoam/internal/session"
)

// An entry is a session, with what has been set up for it.
type entry struct {
	*session.Session
	// serial tells it from an earlier session with the same discriminator.
	serial uint64
	// timer is the role's. recheck is nil unless the defects change with time.
	timer   timer.Timer
	recheck *timer.Timer
	// turn is set while a request waits for the pacer.
	turn *echo.Turn
	rare *rareParts
	// arrival numbers the link that an egress's latest request came by. It is zero if there was none.
	arrival uint16
	done    effects
	// ended is set once it is no longer shown. The loop may still say AdminDown for it.
	ended bool
}

// rareParts holds what few sessions have.
type rareParts struct {
	loss, delay *meter.Run
	// location is as traced since the session left Up, and locating the job that does it.
	location *trace.Branch
	locating *probe.Job
	mismatch *mismatch
}

func (e *entry) needRare() *rareParts {
	if e.rare == nil {
		e.rare = new(rareParts)
	}
	return e.rare
}

// effects is a set of what has been done or seen in the data plane for a session.
type effects uint8

const (
	pathDown     effects = 1 << iota // BFD has been told that the path is down
	blocking                         // the kernel drops the path's user traffic
	compared                         // its path has been compared with the kernel's tables
	cameLabelled                     // an egress's latest request had labels
)

// set reports whether that is a change.
func (s *effects) set(effect effects, on bool) bool {
	was := *s
	*s &^= effect
	if on {
		*s |= effect
	}
	return *s != was
}

// inLoop reports whether the session has a BFD state machine.
func (e *entry) inLoop() bool { return e.Path().NoOut == nil }

// An index finds sessions.
type index struct {
	serial uint64 // of the latest session

	// These hold a session until the loop reports it gone.
	byLocal  map[bfd.Discriminator]*entry
	byEgress map[session.EgressKey]*entry

	// These hold a session until it ends, by the name of a path.
	byPath, byVia multimap.Map[string, *entry]
	placeholders  map[string]*entry
}

func newIndex() index {
	return index{byLocal: make(map[bfd.Discriminator]*entry), byEgress: make(map[session.EgressKey]*entry), placeholders: make(map[string]*entry)}
}

func (x *index) add(s *session.Session) *entry {
	x.serial++
	e := &entry{Session: s, serial: x.serial}
	x.byPath.Add(s.Path().Name, e)
	x.moveVia(e, nil, s.Flow.Via)
	switch role := s.Role.(type) {
	case *session.Placeholder:
		x.placeholders[s.Path().Name] = e
		return e
	case *session.Egress:
		x.byEgress[role.EgressKey] = e
	}
	x.byLocal[s.Local] = e
	return e
}

func (x *index) moveVia(e *entry, old, next *path.Path) {
	if old != nil {
		x.byVia.Remove(old.Name, e)
	}
	if next != nil {
		x.byVia.Add(next.Name, e)
	}
}

// hide takes a session that has ended out of the lists of its paths.
func (x *index) hide(e *entry) {
	e.ended = true
	x.byPath.Remove(e.Path().Name, e)
	x.moveVia(e, e.Flow.Via, nil)
	if !e.inLoop() {
		delete(x.placeholders, e.Path().Name)
	}
}

// forget frees the discriminator of a session that has left the loop.
func (x *index) forget(e *entry) {
	delete(x.byLocal, e.Local)
	if role, ok := e.Role.(*session.Egress); ok {
		delete(x.byEgress, role.EgressKey)
	}
}

// on returns the sessions of a path, the oldest first.
func (x *index) on(p *path.Path) []*entry { return x.byPath.Get(p.Name) }

// own returns those that come of the path's own monitor.
func (x *index) own(p *path.Path) []*entry {
	return slices.DeleteFunc(x.on(p), func(e *entry) bool { return !e.IsOwn() })
}

// all returns the sessions that have not ended, in no order.
func (x *index) all() []*entry {
	all := make([]*entry, 0, len(x.byLocal)+len(x.placeholders))
	for _, e := range x.byLocal {
		if !e.ended {
			all = append(all, e)
		}
	}
	return slices.AppendSeq(all, maps.Values(x.placeholders))
}

// sorted returns them by name.
func (x *index) sorted() []*entry { return sortBy(status.ByName, x.all()) }

// sortBy puts the newest first among equals.
func sortBy(order status.Order, all []*entry) []*entry {
	slices.SortFunc(all, func(x, y *entry) int {
		return cmp.Or(order.Compare(x.Session, y.Session), cmp.Compare(y.serial, x.serial))
	})
	return all
}

func localsOf(entries []*entry) []bfd.Discriminator {
	locals := make([]bfd.Discriminator, len(entries))
	for i, e := range entries {
		locals[i] = e.Local
	}
	return locals
}
