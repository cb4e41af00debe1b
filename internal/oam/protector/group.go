package protector

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/nexthop"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/protect"
)

// startWait is how long a new group's members get to appear and come Up. Until then it raises no
// alarm, and its traffic stays where an earlier process left it.
const startWait = 10 * time.Second

// settleWait is how long an inherited member whose sessions start anew may seem to fail. The far
// end's first packets tell of the earlier process's end, and not of the path.
const settleWait = time.Second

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
	// settledAt is the end of the settleWait of the member that had that hop.
	settledAt time.Time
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
	g.decide(now)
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

// decide is protect.Choose, with the allowances for a start.
func (g *group) decide(now time.Time) {
	last := g.choice
	active := slices.Index(g.config.Members, last.Active)
	settling := active >= 0 && now.Before(g.settledAt)
	if settling {
		last.KeepUntil = slices.MaxFunc([]time.Time{g.began.Add(startWait), g.settledAt}, time.Time.Compare)
		if m := g.members[active]; !m.Health.Works() && len(m.report.Sessions) > 0 { // not the operator's doing
			g.seen[active].Health = protect.Starting
		}
	}
	g.choice = protect.Choose(g.config, g.seen, g.commands, last, now)
	if g.choice.Active != last.Active {
		g.settledAt = time.Time{}
	} else if settling {
		g.chooseAgainBy(g.settledAt)
	}
	// A better member may never start, so a group is fresh only so long once it has one that works.
	if active = slices.Index(g.config.Members, g.choice.Active); g.choice.Fresh && active >= 0 && g.seen[active].Health.Works() {
		end := g.seen[active].Since.Add(startWait)
		if g.choice.Fresh = now.Before(end); g.choice.Fresh {
			g.chooseAgainBy(end)
		}
	}
}

func (g *group) chooseAgainBy(t time.Time) {
	if g.choice.Again.IsZero() || t.Before(g.choice.Again) {
		g.choice.Again = t
	}
}

// isSameList takes no time for a long list, since a config's never changes.
func isSameList[T any](x, y []T) bool { return len(x) == len(y) && (len(x) == 0 || &x[0] == &y[0]) }

func (g *group) hopOf(name string) nexthop.Hop {
	return g.members[slices.Index(g.config.Members, name)].hop
}

// takeOver makes the member that has the inherited hop the active one. If none has it, it reports
// false for as long as the traffic is to stay there all the same.
func (g *group) takeOver(now time.Time) bool {
	const stays = "the traffic stays where it was before the daemon started, until "
	until := g.began.Add(startWait)
	i := slices.IndexFunc(g.members, func(m *member) bool { return m.Health != protect.Absent && m.hop.Equal(*g.inherited) })
	switch {
	case i >= 0:
		g.choice = protect.Choice{Active: g.members[i].Name, KeepUntil: until}
		// A session that has been Down before is not a new one: it has failed while the daemon was gone.
		if m := g.members[i]; !m.Health.Works() && !slices.ContainsFunc(m.report.Sessions, func(s loop.Down) bool { return s.Count > 0 }) {
			g.settledAt = now.Add(settleWait)
		}
	case g.allows(func(m *member) bool { return m.Name == g.commands.Force && m.Health != protect.Absent }):
		g.choice = protect.Choice{Fresh: true}
	case now.Before(until) && g.allows(func(m *member) bool { return m.Health == protect.Absent || m.Health == protect.Starting }):
		g.choice = protect.Choice{Reason: stays + "the members are known", Again: until}
		return false
	case g.config.WhenNone == config.Keep && g.allows(func(m *member) bool { return m.Health == protect.Absent }) &&
		!g.allows(func(m *member) bool { return m.Health.Works() }):
		g.choice = protect.Choice{Reason: stays + "a member is usable"}
		return false
	default:
		g.choice = protect.Choice{Fresh: true}
	}
	g.inherited = nil
	return true
}

// allows reports whether there is such a member that is not locked out.
func (g *group) allows(is func(*member) bool) bool {
	return slices.ContainsFunc(g.members, func(m *member) bool { return g.commands.Allow(m.Name) && is(m) })
}

// followRename gives all that the group knows of a member to a new one that has the same hop.
func (g *group) followRename(old, next *member) {
	if next.Health.Works() == old.Health.Works() {
		next.Since = old.Since
	}
	rename := func(name *string) {
		if *name == old.Name {
			*name = next.Name
		}
	}
	rename(&g.choice.Active)
	rename(&g.commands.Force)
	g.commands.Lockout = slices.Clone(g.commands.Lockout)
	for i := range g.commands.Lockout {
		rename(&g.commands.Lockout[i])
	}
	last := *g.status.Load() // so that this is no switch
	rename(&last.Active)
	g.status.Store(&last)
}
