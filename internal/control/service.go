package control

import (
	"context"
	"errors"
	"fmt"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/bootstrap"
	"github.com/lspoam/lspoam/internal/event"
	"github.com/lspoam/lspoam/internal/node"
)

const maxPingCount = 10_000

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
		bootstrap.ErrConflict: connect.CodeAlreadyExists,
		bootstrap.ErrNoOut:    connect.CodeFailedPrecondition,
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
	return &response, s.do(ctx, func(a *bootstrap.Agent) (err error) {
		response.Added, err = a.AddPath(p)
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
	for {
		select {
		case e, open := <-subscription.Events:
			if !open {
				return withCode(subscription.Err())
			}
			if err := stream.Send(toEvent(e)); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *service) Ping(ctx context.Context, r *api.PingRequest, stream *connect.ServerStream[api.PingResponse]) error {
	options, err := pingOptions(r)
	if err != nil {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	var ping *bootstrap.Ping
	if err := s.do(ctx, func(a *bootstrap.Agent) (err error) {
		ping, err = a.StartPing(r.GetName(), options)
		return err
	}); err != nil {
		return err
	}
	defer func() { _ = s.node.Agent.Do(context.WithoutCancel(ctx), ping.Stop) }()
	for {
		select {
		case probe, open := <-ping.Probes:
			if !open {
				return nil
			}
			if err := stream.Send(&api.PingResponse{Probe: toProbe(&probe, 0)}); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func pingOptions(r *api.PingRequest) (bootstrap.PingOptions, error) {
	o := bootstrap.PingOptions{Count: 5, Interval: 200 * time.Millisecond, Timeout: 2 * time.Second}
	if r.Count != nil {
		o.Count = int(r.GetCount())
	}
	if r.Interval != nil {
		o.Interval = r.GetInterval().AsDuration()
	}
	if r.Timeout != nil {
		o.Timeout = r.GetTimeout().AsDuration()
	}
	switch {
	case o.Count < 1 || o.Count > maxPingCount:
		return o, fmt.Errorf("count: %d is not from 1 to %d", o.Count, maxPingCount)
	case o.Interval < time.Millisecond || o.Interval > time.Hour:
		return o, fmt.Errorf("interval: %v is not from 1ms to 1h", o.Interval)
	case o.Timeout < time.Millisecond || o.Timeout > time.Hour:
		return o, fmt.Errorf("timeout: %v is not from 1ms to 1h", o.Timeout)
	}
	return o, nil
}

func (s *service) GetStats(ctx context.Context, _ *api.GetStatsRequest) (*api.GetStatsResponse, error) {
	var stalls bfd.Stalls
	var overflows uint64
	// The loop is sure to be running only while the agent is.
	if err := s.do(ctx, func(a *bootstrap.Agent) error {
		stalls, overflows = a.Loop.Stalls(), a.Loop.Overflows()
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
	return &api.GetStatsResponse{Drops: drops, Stalls: stalls.Count, LongestStallUs: micros(stalls.Longest), Graces: stalls.Graces}, nil
}
