package protector

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/nexthop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/protect"
)

// Saved is what the store holds of a group. The kernel itself knows where the traffic is.
type Saved struct {
	// NexthopID lets a later process remove the nexthop, if its config has no such group.
	NexthopID nexthop.ID `json:"nexthop_id"`
	protect.Commands
}

// Restore takes an earlier process's groups by name. It must come before the first Configure.
func (p *Protector) Restore(saved map[string]Saved) { p.do(func() { p.saved = saved }) }

// Saved returns what is to be stored, by the groups' names.
func (p *Protector) Saved() map[string]Saved {
	all := make(map[string]Saved)
	for _, s := range p.Groups() {
		all[s.Group.Name] = Saved{s.Group.NexthopID, s.Commands}
	}
	return all
}

// Check says why the kernel cannot have those groups, if so. It changes nothing.
func (p *Protector) Check(groups []*config.Group) error {
	if _, err := p.inspect(groups); err != nil {
		return fmt.Errorf("protect: %w", err)
	}
	return nil
}

// inspect looks for the groups that do not run yet. It reads the kernel without the lock.
func (p *Protector) inspect(groups []*config.Group) (_ map[nexthop.ID]nexthop.Hop, err error) {
	var ids []nexthop.ID
	p.mu.Lock()
	for _, g := range groups {
		if p.groups[g.NexthopID] == nil {
			ids = append(ids, g.NexthopID)
		}
	}
	if p.table == nil && len(ids)+len(p.saved) > 0 {
		p.table, err = p.OpenTable(p.report)
	}
	table := p.table
	p.mu.Unlock()
	if err != nil || len(ids) == 0 {
		return nil, err
	}
	return table.Inspect(ids)
}

// report is the table's nexthop.Reporter.
func (p *Protector) report(id nexthop.ID, err error) {
	p.post(func() {
		if g := p.groups[id]; g != nil {
			g.problem = ""
			if err != nil {
				g.problem = err.Error()
			}
			p.touch(g)
		}
	})
}

// Configure makes those all the groups, which have passed Check. Tell of their members first. A
// group is known by its nexthop, so one that is renamed keeps its traffic where it is.
func (p *Protector) Configure(groups []*config.Group) {
	found, err := p.inspect(groups)
	if err != nil {
		p.Log.Error("the kernel's nexthops cannot be read, so new groups start afresh", zap.Error(err))
	}
	p.do(func() {
		if p.table == nil {
			return
		}
		before, commands := p.groups, p.knownCommands()
		p.groups = make(map[nexthop.ID]*group, len(groups))
		for _, m := range p.members {
			m.groups = nil
		}
		for _, c := range groups {
			g := before[c.NexthopID]
			if g == nil {
				g = p.newGroup(found[c.NexthopID], commands(c))
			}
			delete(before, c.NexthopID)
			p.adopt(g, c)
		}
		p.remove(before)
		p.step() // so that each group has a status before it is listed
		p.listed.Store(new(slices.SortedFunc(maps.Values(p.groups), func(x, y *group) int { return strings.Compare(x.config.Name, y.config.Name) })))
	})
}

// knownCommands returns those of the group, running or saved, that has a new one's id or else its name.
func (p *Protector) knownCommands() func(*config.Group) protect.Commands {
	byName := p.Saved()
	maps.Copy(byName, p.saved)
	byID := make(map[nexthop.ID]protect.Commands, len(byName))
	for _, s := range byName {
		byID[s.NexthopID] = s.Commands
	}
	return func(c *config.Group) protect.Commands {
		if commands, ok := byID[c.NexthopID]; ok {
			return commands
		}
		return byName[c.Name].Commands
	}
}

func (p *Protector) newGroup(hop nexthop.Hop, commands protect.Commands) *group {
	g := &group{began: p.Now(), choice: protect.Choice{Fresh: true}, commands: commands}
	if hop.Interface != 0 {
		g.inherited = &hop
	}
	return g
}

func (p *Protector) adopt(g *group, c *config.Group) {
	gone := slices.DeleteFunc(g.members, func(m *member) bool { return slices.Contains(c.Members, m.Name) })
	g.members = nil
	for _, name := range c.Members {
		m := p.member(name)
		g.members, m.groups = append(g.members, m), append(m.groups, g)
		i := slices.IndexFunc(gone, func(old *member) bool { return old.hop.Equal(m.hop) })
		if i >= 0 && m.Health != protect.Absent && !slices.Contains(g.config.Members, name) {
			g.followRename(gone[i], m)
		}
	}
	g.config, g.commands = c, g.commands.Within(c.Members)
	p.groups[c.NexthopID] = g
	p.touch(g)
}

// remove ends those groups, and all else that the config no longer has.
func (p *Protector) remove(gone map[nexthop.ID]*group) {
	ids := slices.Sorted(maps.Keys(gone))
	for _, id := range ids {
		g := gone[id]
		p.timers.Stop(&g.timer)
		p.changed = slices.DeleteFunc(p.changed, func(other *group) bool { return other == g })
		if s := *g.status.Load(); s.Alarm {
			s.Alarm = false
			p.publish(event.GroupAlarmCleared, &s, s.Active, "the group was removed")
		}
	}
	for _, saved := range p.saved {
		if p.groups[saved.NexthopID] == nil {
			ids = append(ids, saved.NexthopID)
		}
	}
	p.saved = nil
	if len(ids) > 0 {
		p.table.Remove(ids)
	}
	for name, m := range p.members {
		if m.groups == nil {
			p.takeReport(m, Report{Health: protect.Absent})
			delete(p.members, name)
		}
	}
}

// Plan returns a group's commands as they would be after one more, or says why that is refused.
func (p *Protector) Plan(name string, c protect.Command) (protect.Commands, error) {
	s, err := p.Find(name)
	if err != nil {
		return protect.Commands{}, err
	}
	return s.Obey(c, p.Now())
}

// Find describes the group with that name.
func (p *Protector) Find(name string) (*protect.Status, error) {
	all := p.Groups()
	i, found := slices.BinarySearchFunc(all, name, func(s *protect.Status, name string) int { return cmp.Compare(s.Group.Name, name) })
	if !found {
		return nil, fmt.Errorf("%w named %q", protect.ErrNoGroup, name)
	}
	return all[i], nil
}

// SetCommands takes the result of Plan. It returns once the kernel has been told.
func (p *Protector) SetCommands(name string, commands protect.Commands) {
	p.do(func() {
		for _, g := range p.groups {
			if g.config.Name == name {
				g.commands = commands
				p.touch(g)
				p.Log.Info("a protection group has a new command", zap.String("name", name), zap.String("force", commands.Force), zap.Strings("lockout", commands.Lockout))
			}
		}
	})
}
