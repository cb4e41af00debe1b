package control

import (
	"context"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/bootstrap"
	"github.com/lspoam/lspoam/internal/event"
	"github.com/lspoam/lspoam/internal/node"
)

type service struct{ node *node.Node }

// do runs f on the agent's goroutine.
func (s *service) do(ctx context.Context, f func(*bootstrap.Agent) error) error {
	var failure error
	if err := s.node.Agent.Do(ctx, func() { failure = f(s.node.Agent) }); err != nil {
		failure = err
	}
	return withCode(failure)
}

func withCode(err error) error {
	for cause, code := range map[error]connect.Code{
		bootstrap.ErrNoPath:   connect.CodeNotFound,
		bootstrap.ErrNoTarget: connect.CodeNotFound,
		bootstrap.ErrConflict: connect.CodeAlreadyExists,
		bootstrap.ErrNoOut:    connect.CodeFailedPrecondition,
		bootstrap.ErrCannot:   connect.CodeFailedPrecondition,
		bootstrap.ErrStopped:  connect.CodeUnavailable,
		event.ErrClosed:       connect.CodeUnavailable,
		event.ErrBehind:       connect.CodeDataLoss,
	} {
		if errors.Is(err, cause) {
			return connect.NewError(code, err)
		}
	}
	return err
}

// AddPath reads the path with the config's own code, so that the two cannot differ.
func (s *service) AddPath(ctx context.Context, r *api.AddPathRequest) (*api.AddPathResponse, error) {
	object, err := protojson.MarshalOptions{UseProtoNames: true}.Marshal(r.GetPath())
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	p, err := s.node.Config.ParsePath(object)
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	var response api.AddPathResponse
	return &response, s.do(ctx, func(a *bootstrap.Agent) error {
		outcome, err := a.AddPath(p)
		response.Added, response.Changed = outcome == bootstrap.Added, outcome == bootstrap.Changed
		return err
	})
}

func (s *service) RemovePath(ctx context.Context, r *api.RemovePathRequest) (*api.RemovePathResponse, error) {
	return &api.RemovePathResponse{}, s.do(ctx, func(a *bootstrap.Agent) error { return a.RemovePath(r.GetName()) })
}

func (s *service) ListSessions(ctx context.Context, r *api.ListSessionsRequest) (*api.ListSessionsResponse, error) {
	var infos []bootstrap.Info
	err := s.do(ctx, func(a *bootstrap.Agent) (err error) {
		if r.GetName() == "" {
			infos = a.Sessions()
		} else {
			infos, err = a.SessionsOn(r.GetName())
		}
		return err
	})
	var response api.ListSessionsResponse
	for i := range infos {
		response.Sessions = append(response.Sessions, toSession(&infos[i]))
	}
	return &response, err
}

func (s *service) Watch(ctx context.Context, _ *api.WatchRequest, stream *connect.ServerStream[api.WatchResponse]) error {
	subscription := s.node.Events.Subscribe()
	defer s.node.Events.Cancel(subscription)
	if err := stream.Send(nil); err != nil { // the headers tell the client that it is subscribed
		return err
	}
	if err := forward(ctx, subscription.Events, func(e *event.Numbered[bootstrap.Event]) error { return stream.Send(Event(e)) }); err != nil {
		return err
	}
	return withCode(subscription.Err())
}

// forward sends all that comes, until the channel is closed or the client has gone.
func forward[T any](ctx context.Context, from <-chan T, send func(T) error) error {
	for {
		select {
		case item, open := <-from:
			if !open {
				return nil
			}
			if err := send(item); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *service) SetLock(ctx context.Context, r *api.SetLockRequest) (*api.SetLockResponse, error) {
	var response api.SetLockResponse
	return &response, s.do(ctx, func(a *bootstrap.Agent) (err error) {
		response.Changed, err = a.SetLocked(r.GetName(), r.GetLocked())
		return err
	})
}

func (s *service) GetStats(ctx context.Context, _ *api.GetStatsRequest) (*api.GetStatsResponse, error) {
	var stalls bfd.Stalls
	var overflows uint64
	var totals bootstrap.Totals
	// The loop is sure to be running only while the agent is.
	if err := s.do(ctx, func(a *bootstrap.Agent) error {
		stalls, overflows, totals = a.Loop.Stalls(), a.Loop.Overflows(), a.Totals()
		return nil
	}); err != nil {
		return nil, err
	}
	drops := make(map[string]uint64)
	for reason, n := range s.node.Drops.Snapshot() {
		drops[reason.String()] = n
	}
	if overflows > 0 {
		drops["socket-overflow"] = overflows
	}
	sessions := make(map[string]uint32)
	for state, n := range totals.ByState {
		sessions[bfd.State(state).String()] = uint32(n)
	}
	return &api.GetStatsResponse{
		Drops: drops, Stalls: stalls.Count, LongestStallUs: micros(stalls.Longest), Graces: stalls.Graces, Sessions: sessions, DownCount: totals.Downs,
	}, nil
}
