package control

import (
	"context"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/protect"
)

// A protectService describes and commands the protection groups.
type protectService struct{ *service }

func (s protectService) ListGroups(_ context.Context, r *api.ListGroupsRequest) (*api.ListGroupsResponse, error) {
	if r.GetName() != "" {
		g, err := s.node.Protector.Find(r.GetName())
		if err != nil {
			return nil, withCode(err)
		}
		return &api.ListGroupsResponse{Groups: []*api.Group{toGroup(g)}}, nil
	}
	list := new(api.ListGroupsResponse)
	for _, g := range s.node.Protector.Groups() {
		list.Groups = append(list.Groups, toGroup(g))
	}
	return list, nil
}

func (s protectService) Switch(ctx context.Context, r *api.SwitchRequest) (*api.SwitchResponse, error) {
	var command protect.Command
	switch {
	case r.GetForce() != "":
		command = protect.Command{Action: protect.Force, Member: r.GetForce()}
	case r.GetLockout() != "":
		command = protect.Command{Action: protect.Lockout, Member: r.GetLockout()}
	case r.GetClear():
		command.Action = protect.Clear
	default:
		return nil, connect.NewError(connect.CodeInvalidArgument, errors.New("give a member to force, a member to lock out, or clear"))
	}
	g, err := s.stored.Switch(ctx, r.GetName(), command)
	if err != nil {
		return nil, withCode(err)
	}
	return &api.SwitchResponse{Group: toGroup(g)}, nil
}

func toGroup(s *protect.Status) *api.Group {
	c := s.Group
	out := &api.Group{
		Name: c.Name, Active: activeList(s.Active), NexthopId: uint32(c.NexthopID), SwitchCount: s.Switches, Reason: s.Reason,
		Spares: s.Spares, Alarm: s.Alarm, Problem: s.Problem, Since: timestamppb.New(s.Since), RouteCount: uint32(len(c.Routes)),
		WhenNone: string(c.WhenNone), HoldOffMs: uint32(c.HoldOff.Milliseconds()), WaitToRestoreMs: uint32(c.WaitToRestore.Milliseconds()), Revertive: c.Revertive,
	}
	if !s.Again.IsZero() {
		out.TimerEnds = timestamppb.New(s.Again)
	}
	for _, m := range s.Members {
		out.Members = append(out.Members, &api.GroupMember{
			Name: m.Name, Health: string(m.Health), Since: timestamppb.New(m.Since), Reason: m.Why,
			Forced: s.Commands.Force == m.Name, LockedOut: !s.Commands.Allow(m.Name),
		})
	}
	return out
}

func activeList(member string) []string {
	if member == "" {
		return nil
	}
	return []string{member}
}

// groupEvent is Event for a protection group, which has none of a session's fields.
func groupEvent(numbered *event.Numbered[status.Event]) *api.WatchResponse {
	e, g := &numbered.Event, numbered.Event.Group
	return &api.WatchResponse{
		Node: e.Node, Cursor: numbered.String(), Sequence: numbered.Sequence, Time: timestamppb.New(e.Time), Kind: string(e.Kind),
		Name: g.Group.Name, Role: string(status.Group), Source: "config", Reason: g.Why, Alarm: g.Alarm,
		Group: &api.GroupEvent{
			Active: activeList(g.Active), PreviousActive: activeList(g.PreviousActive), Spares: g.Spares,
			NexthopId: uint32(g.Group.NexthopID), SwitchCount: g.Switches, Problem: g.Problem,
		},
	}
}
