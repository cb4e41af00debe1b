package control

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/journal"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/daemon/persist"
	"github.com/lspoam/lspoam/internal/daemon/restart"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/protect"
)

// A Process is the daemon that runs a node.
type Process interface {
	Reload(context.Context) (node.Reload, error)
	Restart(ctx context.Context, exit bool) (restart.Handed, error)
	// ConfigFile is empty if the node has none.
	ConfigFile() string
}

type service struct {
	node     *node.Node
	stored   *persist.Node
	process  Process
	journal  *journal.Recorder // nil without a state_dir
	started  time.Time
	watchers atomic.Int32
	// describing lets one listing or snapshot at a time ask the agent. A change or a health
	// check then waits for one at most, however many clients there are.
	describing sync.Mutex
}

// do runs f on the agent's goroutine.
func (s *service) do(ctx context.Context, f func(*agent.Agent) error) error {
	var failure error
	if err := s.node.Agent.Do(ctx, func() { failure = f(s.node.Agent) }); err != nil {
		failure = err
	}
	return withCode(failure)
}

// codes is in order: an error with several causes gets the code of the first.
var codes = []struct {
	cause error
	code  connect.Code
}{
	{path.ErrUnknown, connect.CodeNotFound},
	{agent.ErrNoTarget, connect.CodeNotFound},
	{protect.ErrNoGroup, connect.CodeNotFound},
	{protect.ErrNoMember, connect.CodeNotFound},
	{path.ErrConflict, connect.CodeAlreadyExists},
	{path.ErrNoOut, connect.CodeFailedPrecondition},
	{path.ErrCannot, connect.CodeFailedPrecondition},
	{agent.ErrStopped, connect.CodeUnavailable},
	{event.ErrClosed, connect.CodeUnavailable},
	{event.ErrRestarting, connect.CodeAborted},
	{store.ErrWrite, connect.CodeResourceExhausted},
	{errNoJournal, connect.CodeFailedPrecondition},
	{restart.ErrNoStore, connect.CodeFailedPrecondition},
}

func withCode(err error) error {
	if _, ok := errors.AsType[config.Problems](err); ok {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	for _, c := range codes {
		if errors.Is(err, c.cause) {
			return connect.NewError(c.code, err)
		}
	}
	return err
}

// AddPath reads the path with the config's own code, so that the two cannot differ.
func (s *service) AddPath(ctx context.Context, r *api.AddPathRequest) (*api.AddPathResponse, error) {
	if err := s.restoreCookies(ctx, r.GetPath()); err != nil {
		return nil, err
	}
	object, err := persist.Object(r.GetPath())
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	u, err := s.stored.AddPath(ctx, object)
	return &api.AddPathResponse{Added: len(u.Added) > 0, Changed: len(u.Changed) > 0}, withCode(err)
}

func (s *service) RemovePath(ctx context.Context, r *api.RemovePathRequest) (*api.RemovePathResponse, error) {
	return &api.RemovePathResponse{}, withCode(s.stored.RemovePath(ctx, r.GetName()))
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
	changed, err := s.stored.SetMaintenance(ctx, r.GetName(), func(m *path.Maintenance) { m.Locked = r.GetLocked() })
	return &api.SetLockResponse{Changed: changed}, withCode(err)
}

func (s *service) SetEnabled(ctx context.Context, r *api.SetEnabledRequest) (*api.SetEnabledResponse, error) {
	if r.GetAll() && r.GetName() != "" {
		return nil, connect.NewError(connect.CodeInvalidArgument, errors.New("give either a name or all"))
	}
	if r.GetAll() {
		changed, err := s.stored.SetAllDisabled(ctx, !r.GetEnabled())
		return &api.SetEnabledResponse{Changed: changed, AllDisabled: !r.GetEnabled()}, withCode(err)
	}
	changed, err := s.stored.SetMaintenance(ctx, r.GetName(), func(m *path.Maintenance) { m.Disabled = !r.GetEnabled() })
	response := &api.SetEnabledResponse{Changed: changed}
	if err != nil {
		return response, withCode(err)
	}
	return response, s.do(ctx, func(a *agent.Agent) error { response.AllDisabled = a.Sessions.AllDisabled(); return nil })
}

func (s *service) Reload(ctx context.Context, _ *api.ReloadRequest) (*api.ReloadResponse, error) {
	r, err := s.process.Reload(ctx)
	carriedOn := slices.DeleteFunc(r.Changed, func(name string) bool { _, replaced := slices.BinarySearch(r.Replaced, name); return replaced })
	return &api.ReloadResponse{Added: r.Added, Changed: carriedOn, Replaced: r.Replaced, Removed: r.Removed, Settings: r.Settings, Refused: texts(r.Refused)}, withCode(err)
}

func (s *service) Restart(ctx context.Context, r *api.RestartRequest) (*api.RestartResponse, error) {
	h, err := s.process.Restart(ctx, r.GetExit())
	return &api.RestartResponse{
		Sessions: uint32(h.Sessions), Up: uint32(h.Up), Unconfirmed: uint32(h.Unconfirmed),
		RestartTimeUs: micros(h.Hold), ElapsedUs: micros(h.Used), ControlSocket: h.Socket,
	}, withCode(err)
}

func (s *service) GetStats(ctx context.Context, _ *api.GetStatsRequest) (*api.GetStatsResponse, error) {
	var vitals loop.Vitals
	var totals status.Totals
	// The loop is sure to be running only while the agent is.
	if err := s.do(ctx, func(a *agent.Agent) error {
		vitals, totals = a.Loop.Vitals(), a.Sessions.Totals()
		return nil
	}); err != nil {
		return nil, err
	}
	drops := make(map[string]uint64)
	for reason, n := range s.node.Drops.Snapshot() {
		drops[reason.String()] = n
	}
	if vitals.Overflows > 0 {
		drops[drop.SocketOverflow.String()] = vitals.Overflows
	}
	sessions := make(map[string]uint32)
	for state, n := range totals.ByState {
		sessions[bfd.State(state).String()] = uint32(n)
	}
	return &api.GetStatsResponse{
		Drops: drops, Stalls: vitals.Count, LongestStallUs: micros(vitals.Longest), Graces: vitals.Graces, Sessions: sessions, DownCount: totals.Downs,
		Started: timestamppb.New(s.started),
		Load:    vitals.Load.Share, PacketRate: uint32(vitals.Load.Rate), PacketCapacity: uint32(vitals.Load.Capacity), Throttled: uint32(vitals.Load.Throttled),
	}, nil
}
