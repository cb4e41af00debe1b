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

// groupEvent says what has happened to a group, without the reason.
func groupEvent(kind string, previous, active []string) string {
	switch kind {
	case "switched":
		return "switched " + Members(previous) + " -> " + Members(active)
	case "group-snapshot":
		return "is on " + Members(active)
	default:
		return kind + ", on " + Members(active)
	}
}

// groupHistory writes the switches and alarms of the groups. count includes those that were left out.
func groupHistory(w io.Writer, events []*api.GroupRecord, count uint32) {
	if len(events) == 0 {
		return
	}
	fmt.Fprintln(w)
	if int(count) > len(events) {
		fmt.Fprintf(w, "Of the %d events of protection groups, these are the latest %d.\n", count, len(events))
	}
	rows := [][]string{{"TIME", "GROUP", "EVENT", "REASON"}}
	for _, e := range events {
		rows = append(rows, []string{
			e.GetTime().AsTime().Local().Format(timeLayout), e.GetName(), groupEvent(e.GetKind(), e.GetPreviousActive(), e.GetActive()), e.GetReason(),
		})
	}
	Table(w, rows)
}
