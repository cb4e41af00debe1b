package status

import (
	"cmp"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/session"
)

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
	// Defective picks those with a defect, or with an unfinished change of key or label.
	Defective bool

	Order         Order
	Offset, Limit int
}

// Picks reports whether a session is wanted, its Name apart.
func (q *Query) Picks(s *session.Session, changesLabel bool) bool {
	needsAttention := s.Health.Defects != 0 || s.Keying == session.KeyChanging || changesLabel
	return (len(q.States) == 0 || slices.Contains(q.States, s.BFD.State)) && (q.Role == "" || q.Role == RoleOf(s)) && (!q.Defective || needsAttention) &&
		(strings.Contains(s.Path().Name, q.Match) || strings.Contains(s.Path().FECText(), q.Match))
}

// Compare sorts two sessions. Of those on one path the ingress comes first.
func (o Order) Compare(x, y *session.Session) int {
	if c := o.compareKey(x, y); c != 0 {
		return c
	}
	return cmp.Or(strings.Compare(x.Path().Name, y.Path().Name), cmp.Compare(RoleOf(y), RoleOf(x)))
}

func (o Order) compareKey(x, y *session.Session) int {
	switch o {
	case ByState:
		return cmp.Or(cmp.Compare(min(y.Health.Defects, 1), min(x.Health.Defects, 1)), cmp.Compare(x.BFD.State, y.BFD.State))
	case ByDowns:
		return cmp.Compare(y.BFD.Downs, x.BFD.Downs)
	case BySince:
		return y.Since().Compare(x.Since())
	default:
		return 0
	}
}
