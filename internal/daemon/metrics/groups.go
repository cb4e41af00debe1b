package metrics

import (
	"github.com/lspoam/lspoam/internal/protect"
)

var (
	groupWorking  = gauge("group_working", "Whether a protection group's traffic is on a member that works, in the kernel too.", "name")
	groupSpares   = gauge("group_spares", "Its other members that work and are not locked out.", "name")
	groupAlarm    = gauge("group_alarm", "Whether it has raised an alarm: it has no spare member, or the kernel does not follow.", "name")
	groupCommand  = gauge("group_command", "Whether a forced switch or a lockout stands.", "name")
	groupSwitches = counter("group_switches", "The changes of its active member.", "name")
	memberActive  = gauge("group_member_active", "Whether that member has its traffic.", "name", "member")
)

func putGroup(to sink, g *protect.Status) {
	name, working := g.Group.Name, false
	for _, m := range g.Members {
		put(to, memberActive, oneIf(m.Name == g.Active), name, m.Name)
		working = working || m.Name == g.Active && m.Health.Works()
	}
	put(to, groupWorking, oneIf(working && g.Problem == ""), name)
	put(to, groupSpares, len(g.Spares), name)
	put(to, groupAlarm, oneIf(g.Alarm), name)
	put(to, groupCommand, oneIf(g.Commands.Force != "" || len(g.Commands.Lockout) > 0), name)
	put(to, groupSwitches, g.Switches, name)
}
