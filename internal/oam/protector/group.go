package protector

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/nexthop"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/protect"
)

// startWait is how long a new group's members get to appear and come Up. Until then it raises no
// alarm, and its traffic stays where an earlier process left it.
const startWait = 10 * time.Second

// A group is a protection group that runs.
type group struct {
	// status is what was last announced, or nil. Any goroutine may read it.
	status atomic.Pointer[protect.Status]

	config   *config.Group
	members  []*member
	commands protect.Commands
	choice   protect.Choice
	seen     []protect.Member // as the choice saw them
	// inherited is where an earlier process left the traffic, until a member is found to have that hop.
	inherited  *nexthop.Hop
	wasWaiting bool // for that, when it was last announced
	// kernel is what the table was last told, or nil.
	kernel  *nexthop.Group
	problem string

	began     time.Time
	troubleAt time.Time // zero unless there is a cause for an alarm
	isChanged bool
	timer     timer.Timer
}

// choose returns what the kernel is to have now, and whether it must be told.
func (g *group) choose(now time.Time) (next nexthop.Group, differs bool) {
	g.seen = make([]protect.Member, len(g.members))
	for i, m := range g.members {
		g.seen[i] = m.Member
	}
	if g.inherited != nil && !g.takeOver(now) {
		return next, false
	}
	g.choice = protect.Choose(g.config, g.seen, g.commands, g.choice, now)
	next = nexthop.Group{ID: g.config.NexthopID, Routes: g.config.Routes}
	if g.choice.Active != "" {
		next.Hops = append(next.Hops, g.hopOf(g.choice.Active))
		for _, name := range g.choice.Spares {
			next.Hops = append(next.Hops, g.hopOf(name))
		}
	} else if g.config.WhenNone == config.Withdraw {
		next.Routes = nil
	}
	differs = g.kernel == nil || !slices.EqualFunc(g.kernel.Hops, next.Hops, nexthop.Hop.Equal) || !isSameList(g.kernel.Routes, next.Routes)
	g.kernel = &next
	return next, differs
}

// isSameList takes no time for a long list, since a config's never changes.
func isSameList[T any](x, y []T) bool { return len(x) == len(y) && (len(x) == 0 || &x[0] == &y[0]) }

func (g *group) hopOf(name string) nexthop.Hop {
	return g.members[slices.Index(g.config.Members, name)].hop
}

// takeOver makes the member that has the inherited hop the active one. It reports false while
// that may be a member that has yet to appear.
func (g *group) takeOver(now time.Time) bool {
	until := g.began.Add(startWait)
	i := slices.IndexFunc(g.members, func(m *member) bool { return m.Health != protect.Absent && m.hop.Equal(*g.inherited) })
	switch {
	case i >= 0:
		g.choice = protect.Choice{Active: g.members[i].Name, KeepUntil: until}
	case now.Before(until) && slices.ContainsFunc(g.members, func(m *member) bool { return m.Health == protect.Absent || m.Health == protect.Starting }):
		g.choice = protect.Choice{Reason: "the traffic stays where it was before the daemon started, until the members are known", Again: until}
		return false
	default:
		g.choice = protect.Choice{Fresh: true}
	}
	g.inherited = nil
	return true
}
