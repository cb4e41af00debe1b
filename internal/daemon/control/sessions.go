package control

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/session"
)

// oneOf returns the choice that prints as word.
func oneOf[T any](field, word string, choices ...T) (chosen T, err error) {
	i := slices.IndexFunc(choices, func(c T) bool { return fmt.Sprint(c) == word })
	if i < 0 {
		return chosen, fmt.Errorf("%s: %q is not one of %v", field, word, choices)
	}
	return choices[i], nil
}

func readQuery(r *api.ListSessionsRequest) (q status.Query, err error) {
	q = status.Query{Name: r.GetName(), Match: r.GetMatch(), Defective: r.GetDefective(), Offset: int(r.GetOffset()), Limit: int(r.GetLimit())}
	for _, word := range r.GetStates() {
		state, err := oneOf("state", word, bfd.AdminDown, bfd.Down, bfd.Init, bfd.Up)
		if err != nil {
			return q, err
		}
		q.States = append(q.States, state)
	}
	if r.GetRole() != "" {
		q.Role, err = oneOf("role", r.GetRole(), status.Ingress, status.Egress, status.Peer)
		if err != nil {
			return q, err
		}
	}
	q.Order, err = oneOf("sort", cmp.Or(r.GetSort(), string(status.ByName)), status.ByName, status.ByState, status.ByDowns, status.BySince)
	return q, err
}

func (s *service) ListSessions(ctx context.Context, r *api.ListSessionsRequest) (*api.ListSessionsResponse, error) {
	q, err := readQuery(r)
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	var infos []status.Info
	var total int
	s.describing.Lock()
	defer s.describing.Unlock()
	err = s.do(ctx, func(a *agent.Agent) (err error) { infos, total, err = a.List(q); return err })
	response := &api.ListSessionsResponse{Total: uint32(total)}
	for i := range infos {
		session := toSession(&infos[i])
		session.Engine, session.EngineReason = toEngine(infos[i].Engine, s.node.NoKernel)
		response.Sessions = append(response.Sessions, session)
		if q.Name != "" {
			session.History = toHistory(infos[i].History)
		}
	}
	return response, err
}

// toEngine returns nil for a field that is absent. noKernel is why `engine: auto` fell back, if it did.
func toEngine(e *status.Engine, noKernel error) (engine, reason *string) {
	switch {
	case e == nil:
		return nil, nil
	case e.InKernel:
		return new("kernel"), nil
	case e.Refusal != steady.NotAsked:
		return new("loop"), new(e.Refusal.String())
	case noKernel != nil:
		return new("loop"), new(noKernel.Error())
	default:
		return new("loop"), new("the config's key engine is loop, which is the default")
	}
}

func toHistory(h *session.History) *api.History {
	out := new(api.History)
	if h == nil {
		return out
	}
	for _, t := range h.Transitions {
		out.Transitions = append(out.Transitions, &api.Transition{Time: timestamppb.New(t.Time), State: t.State.String(), Diagnostic: t.Diag.String(), Cause: t.Cause})
	}
	for _, p := range h.Packets {
		out.Packets = append(out.Packets, &api.RecentPacket{
			Time: timestamppb.New(h.DownAt.Add(-p.Age)), Direction: map[bool]string{true: "sent", false: "received"}[p.Sent],
			State: p.State.String(), Diagnostic: p.Diag.String(), Poll: p.Flags&bfd.Poll != 0, Final: p.Flags&bfd.Final != 0,
			Multiplier: uint32(p.DetectMult), Dropped: p.Dropped.String(),
		})
	}
	return out
}
