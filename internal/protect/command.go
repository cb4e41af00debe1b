package protect

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lspoam/lspoam/internal/model/path"
)

// Errors of a command. Each starts a sentence.
var (
	ErrNoGroup  = errors.New("there is no protection group")
	ErrNoMember = errors.New("there is no member")
)

// An Action is a sort of Command.
type Action uint8

// Actions.
const (
	Force Action = iota + 1
	Lockout
	Clear
)

// A Command is one order of the operator's. Clear has no member.
type Command struct {
	Action Action
	Member string
}

// Obey returns the group's commands after one more, or says why that is refused.
func (s *Status) Obey(c Command, now time.Time) (Commands, error) {
	next, i := s.Commands, slices.Index(s.Group.Members, c.Member)
	switch {
	case c.Action == Clear:
		return Commands{ClearedAt: now}, nil
	case i < 0:
		return next, fmt.Errorf("%w %q in %s; it has %s", ErrNoMember, c.Member, s.Group.Name, strings.Join(s.Group.Members, ", "))
	case c.Action == Lockout:
		if next.Allow(c.Member) {
			next.Lockout = append(slices.Clip(next.Lockout), c.Member)
		}
		if next.Force == c.Member {
			next.Force = ""
		}
	case !next.Allow(c.Member):
		return next, fmt.Errorf("%w force %s: it is locked out, which has the higher priority; clear that first", path.ErrCannot, c.Member)
	case next.Force != "" && next.Force != c.Member: // RFC 4427 section 4.13 D
		return next, fmt.Errorf("%w force %s: %s is forced, which has the same priority; clear that first", path.ErrCannot, c.Member, next.Force)
	case s.Members[i].Health == Absent:
		return next, fmt.Errorf("%w force the traffic there: %v", path.ErrCannot, &s.Members[i])
	default:
		next.Force = c.Member
	}
	return next, nil
}

// Within drops the commands for all but those members.
func (c Commands) Within(members []string) Commands {
	if !slices.Contains(members, c.Force) {
		c.Force = ""
	}
	c.Lockout = slices.DeleteFunc(slices.Clone(c.Lockout), func(name string) bool { return !slices.Contains(members, name) })
	return c
}
