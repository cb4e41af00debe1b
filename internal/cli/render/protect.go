package render

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

// Members names some members of a group, or says that there is none.
func Members(names []string) string { return cmp.Or(strings.Join(names, ","), "none") }

// GroupRows returns a heading, and a row for each protection group.
func GroupRows(groups []*api.Group) [][]string {
	rows := [][]string{{"GROUP", "ACTIVE", "SPARES", "NEXTHOP", "SWITCHES", "ALARM", "REASON"}}
	for _, g := range groups {
		alarm := "-"
		if g.GetAlarm() {
			alarm = "alarm"
		}
		rows = append(rows, []string{
			g.GetName(), Members(g.GetActive()), Members(g.GetSpares()), fmt.Sprint(g.GetNexthopId()), fmt.Sprint(g.GetSwitchCount()), alarm, GroupReason(g),
		})
	}
	return rows
}

// GroupReason says why a group's traffic is where it is.
func GroupReason(g *api.Group) string {
	if g.GetProblem() != "" {
		return g.GetReason() + "; but the kernel does not follow: " + g.GetProblem()
	}
	return g.GetReason()
}

// Group writes a protection group in full.
func Group(w io.Writer, g *api.Group) {
	millis := func(n uint32) string { return (time.Duration(n) * time.Millisecond).String() }
	rows := [][]string{
		{"group", g.GetName()},
		{"active", Members(g.GetActive()) + ", since " + g.GetSince().AsTime().Local().Format(timeLayout)},
		{"reason", GroupReason(g)},
	}
	if g.GetTimerEnds() != nil {
		rows = append(rows, []string{"timer ends", g.GetTimerEnds().AsTime().Local().Format(timeLayout)})
	}
	if g.GetAlarm() {
		rows = append(rows, []string{"alarm", cmp.Or(g.GetProblem(), "it has no spare member")})
	}
	Table(w, append(rows, [][]string{
		{"switches", fmt.Sprint(g.GetSwitchCount())},
		{"nexthop id", fmt.Sprint(g.GetNexthopId())},
		{"own routes", fmt.Sprint(g.GetRouteCount())},
		{"when none", g.GetWhenNone()},
		{"hold-off", millis(g.GetHoldOffMs())},
		{"wait to restore", millis(g.GetWaitToRestoreMs())},
		{"revertive", fmt.Sprint(g.GetRevertive())},
	}...))
	members := [][]string{{"MEMBER", "USE", "HEALTH", "SINCE", "REASON"}}
	for _, m := range g.GetMembers() {
		members = append(members, []string{m.GetName(), memberUse(g, m), m.GetHealth(), m.GetSince().AsTime().Local().Format(timeLayout), cmp.Or(m.GetReason(), "-")})
	}
	fmt.Fprintln(w)
	Table(w, members)
}

func memberUse(g *api.Group, m *api.GroupMember) string {
	switch {
	case m.GetLockedOut():
		return "locked out"
	case m.GetForced():
		return "forced"
	case slices.Contains(g.GetActive(), m.GetName()):
		return "active"
	case slices.Contains(g.GetSpares(), m.GetName()):
		return "spare"
	default:
		return "-"
	}
}
