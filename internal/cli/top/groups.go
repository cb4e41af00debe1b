package top

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"connectrpc.com/connect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/render"
)

// drawGroups returns the lines for the protection groups, or none if there is none. They get about
// a third of a screen of that height.
func (v *view) drawGroups(ctx context.Context, height int, colour bool) ([]string, error) {
	list, err := v.protect.ListGroups(ctx, &api.ListGroupsRequest{})
	if err != nil && connect.CodeOf(err) != connect.CodeUnimplemented { // an older daemon has none
		return nil, err
	}
	groups := list.GetGroups()
	if len(groups) == 0 {
		return nil, nil
	}
	slices.SortStableFunc(groups, func(x, y *api.Group) int { return cmp.Compare(urgency(y), urgency(x)) })
	alarms, away := 0, 0
	for _, g := range groups {
		if g.GetAlarm() {
			alarms++
		}
		if !isOnBest(g) {
			away++
		}
	}
	lines := []string{"", fmt.Sprintf("protection groups: %d; %d with an alarm, %d not on their best member", len(groups), alarms, away)}
	if room := height/3 - len(lines) - 1; room > 0 {
		lines = append(lines, render.Lines(render.GroupRows(groups[:min(room, len(groups))]), colour)...)
	}
	return lines, nil
}

func isOnBest(g *api.Group) bool {
	return len(g.GetMembers()) > 0 && slices.Contains(g.GetActive(), g.GetMembers()[0].GetName())
}

func urgency(g *api.Group) int {
	switch {
	case g.GetAlarm():
		return 2
	case !isOnBest(g):
		return 1
	default:
		return 0
	}
}
