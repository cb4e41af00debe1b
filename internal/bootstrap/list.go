package bootstrap

import (
	"cmp"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
)

// sessionsPerTurn is how many sessions a listing describes before the agent attends to its other work.
const sessionsPerTurn = 256

// An Order is a way to sort sessions. Each falls back on the name.
type Order string

// Orders.
const (
	ByName  Order = "name"
	ByState Order = "state" // those with defects first, and those that are Up last
	ByDowns Order = "downs" // the most first
	BySince Order = "since" // the latest change first
)

// A Query picks sessions by their last reports. Its zero value picks all, by name.
type Query struct {
	// Name must be that of a path. Match need only be part of one, or of its FEC.
	Name, Match string
	States      []bfd.State
	Role        Role
	Defective   bool

	Order         Order
	Offset, Limit int
}

func (q *Query) picks(s *session) bool {
	return (len(q.States) == 0 || slices.Contains(q.States, s.status.State)) && (q.Role == "" || q.Role == s.role()) && (!q.Defective || s.health.Defects != 0) &&
		(strings.Contains(s.path().Name, q.Match) || strings.Contains(s.path().FECText(), q.Match))
}

func (o Order) compare(x, y *session) int {
	switch o {
	case ByState:
		return cmp.Or(cmp.Compare(min(y.health.Defects, 1), min(x.health.Defects, 1)), cmp.Compare(x.status.State, y.status.State))
	case ByDowns:
		return cmp.Compare(y.status.Downs, x.status.Downs)
	case BySince:
		return cmp.Compare(y.since, x.since)
	default:
		return 0
	}
}

// List describes the sessions that a query picks, and says how many those are without its
// offset and limit. Among those of one path the ingress comes first, and then the newest.
func (a *Agent) List(q Query) (infos []Info, total int, err error) {
	var all []*session
	if q.Name == "" {
		all = a.unsorted()
	} else {
		p, err := a.named(q.Name)
		if err != nil {
			return nil, 0, err
		}
		all = a.byPath.Get(p)
	}
	all = slices.DeleteFunc(all, func(s *session) bool { return !q.picks(s) })
	slices.SortFunc(all, func(x, y *session) int {
		if c := q.Order.compare(x, y); c != 0 {
			return c
		}
		return inListOrder(x, y)
	})
	total, all = len(all), all[min(q.Offset, len(all)):]
	all = all[:min(cmp.Or(q.Limit, len(all)), len(all))]

	infos = make([]Info, 0, len(all))
	for turn := range slices.Chunk(all, sessionsPerTurn) {
		if len(infos) > 0 {
			a.attend()
		}
		for i, status := range a.Loop.Statuses(localsOf(turn)) {
			if s := turn[i]; !s.retired {
				if s.path().NoOut != nil {
					status = s.reported()
				}
				// The loop's report of this status may still be on its way.
				health, _ := defect.Evaluate(s.health, a.factsOf(s, &status.Status), a.uptime())
				info := a.describe(s, status, &health)
				info.Details = a.details(s, &status.Status)
				infos = append(infos, info)
			}
		}
	}
	return infos, total, nil
}

// Snapshot describes every session as the events so far have left it.
func (a *Agent) Snapshot() []Info {
	sessions := a.live()
	infos := make([]Info, len(sessions))
	for i, s := range sessions {
		infos[i] = a.describe(s, s.reported(), &s.health)
	}
	return infos
}

func localsOf(sessions []*session) []bfd.Discriminator {
	locals := make([]bfd.Discriminator, len(sessions))
	for i, s := range sessions {
		locals[i] = s.local
	}
	return locals
}
