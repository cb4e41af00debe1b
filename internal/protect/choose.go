package protect

import (
	"fmt"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/config"
)

// Choose returns where a group's traffic is to go. members are the group's, in its order.
func Choose(g *config.Group, members []Member, commands Commands, last Choice, now time.Time) Choice {
	c := chooser{Choice: Choice{Fresh: last.Fresh}, group: g, commands: commands, now: now}
	for _, m := range members {
		if commands.Allow(m.Name) {
			c.allowed = append(c.allowed, m)
		}
	}
	c.choose(c.find(last.Active), last.KeepUntil)
	for _, m := range c.working() {
		if m.Name != c.Active {
			c.Spares = append(c.Spares, m.Name)
		}
	}
	active := c.find(c.Active)
	betterMayCome := slices.ContainsFunc(c.before(active), func(m Member) bool { return m.Health == Starting })
	c.Fresh = c.Fresh && (active == nil || !active.Health.Works() || betterMayCome)
	if c.Reason == "" {
		c.Reason = explain(members, &commands, c.Active)
	}
	return c.Choice
}

// A chooser is one call of Choose.
type chooser struct {
	Choice
	group    *config.Group
	commands Commands
	allowed  []Member // not locked out
	now      time.Time
}

// choose is in the order of priority. active is nil if there was none, or it is locked out.
func (c *chooser) choose(active *Member, keepUntil time.Time) {
	working, forced := c.working(), c.find(c.commands.Force)
	switch {
	case forced != nil && (forced.Health != Absent || forced == active):
		c.take(forced, "it is forced")
		if !forced.Health.Works() {
			c.Reason += ", although " + forced.String()
		}
	case active != nil && (active.Health == Starting || active.Health == Absent) && !c.reached(keepUntil):
		c.take(active, "it had the traffic before the daemon started, and has not failed")
		c.KeepUntil = keepUntil
	case active != nil && active.Health == Failed && !c.Fresh && !c.reached(active.Since.Add(c.group.HoldOff)):
		c.take(active, active.String()+", and hold_off is running")
	case len(working) == 0:
		c.chooseWithNone(active)
	case active == nil, !active.Health.Works(), c.Fresh, active.Health == Flapping && working[0].Health == Usable:
		c.take(&working[0], "")
	default:
		c.revert(active)
	}
}

// revert leaves a member that works only for a better one that has worked for long enough.
func (c *chooser) revert(active *Member) {
	c.take(active, "")
	for _, m := range c.before(active) {
		switch {
		case m.Health != Usable:
		case !c.group.Revertive:
			c.Reason = m.Name + " works too, but the group is not revertive"
			return
		case !m.Since.After(c.commands.ClearedAt) || c.reached(m.Since.Add(c.group.WaitToRestore)):
			c.take(&m, "")
			return
		case c.Reason == "":
			c.Reason = m.Name + " works too, and wait_to_restore is running"
		}
	}
}

func (c *chooser) chooseWithNone(active *Member) {
	const none = "no member is usable, so "
	first := slices.IndexFunc(c.allowed, func(m Member) bool { return m.Health != Absent })
	switch {
	case c.group.WhenNone == config.Withdraw:
		c.Reason = none + "the group's routes are withdrawn"
	case c.group.WhenNone == config.Keep && active != nil && (!c.Fresh || first < 0):
		c.take(active, none+"the last one keeps the traffic")
	case c.group.WhenNone == config.Keep && first >= 0:
		c.take(&c.allowed[first], none+"the best one gets the traffic")
	default:
		c.Reason = none + "the traffic is dropped"
	}
}

func (c *chooser) take(m *Member, reason string) { c.Active, c.Reason = m.Name, reason }

// reached reports whether that time has come. If not, it asks for a call then.
func (c *chooser) reached(t time.Time) bool {
	if c.now.Before(t) && (c.Again.IsZero() || t.Before(c.Again)) {
		c.Again = t
	}
	return !c.now.Before(t)
}

// find returns nil unless the member is allowed.
func (c *chooser) find(name string) *Member {
	if i := slices.IndexFunc(c.allowed, func(m Member) bool { return m.Name == name }); i >= 0 {
		return &c.allowed[i]
	}
	return nil
}

// before returns the members that are preferred to one, which may be nil.
func (c *chooser) before(m *Member) []Member {
	for i := range c.allowed {
		if m == &c.allowed[i] {
			return c.allowed[:i]
		}
	}
	return c.allowed
}

// working returns the members that may get traffic, with those that flap last.
func (c *chooser) working() (all []Member) {
	for _, health := range [...]Health{Usable, Flapping} {
		for _, m := range c.allowed {
			if m.Health == health {
				all = append(all, m)
			}
		}
	}
	return all
}

// explain says why each member that is preferred to the active one does not have the traffic.
func explain(members []Member, commands *Commands, active string) string {
	var reason string
	for _, m := range members {
		switch {
		case m.Name == active && reason == "":
			return "the best member works"
		case m.Name == active:
			return reason[len("; "):]
		case commands.Allow(m.Name):
			reason += "; " + m.String()
		default:
			reason += fmt.Sprintf("; %s is locked out", m.Name)
		}
	}
	return reason
}

// HasSpare reports whether a group could lose a member and still have one that works. A group
// of one has no spare to lose, so it is enough that its member works.
func HasSpare(members []Member, commands Commands) bool {
	working := 0
	for _, m := range members {
		if m.Health.Works() && commands.Allow(m.Name) {
			working++
		}
	}
	return working >= min(len(members), 2)
}
