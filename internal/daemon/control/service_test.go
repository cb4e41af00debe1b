package control

import (
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/test/testnode"
)

func newService(t *testing.T) *service {
	n := testnode.NewNet(t).Start(testnode.A, testnode.Head)
	return &service{node: n.Node, stored: n.Stored}
}

// failure gives a call its request from JSON, and returns only its error.
func failure[R any, P interface {
	*R
	proto.Message
}](t *testing.T, call func(P) error) func(string) error {
	return func(text string) error {
		request := P(new(R))
		if err := protojson.Unmarshal([]byte(text), request); err != nil {
			t.Fatal(err)
		}
		return call(request)
	}
}

func TestBadRequestIsRefusedWithItsCodeAndItsField(t *testing.T) {
	s, ctx := newService(t), t.Context()
	ping := failure(t, func(r *api.PingRequest) error { return s.Ping(ctx, r, nil) })
	measure := failure(t, func(r *api.MeasureRequest) error { return s.Measure(ctx, r, nil) })
	trace := failure(t, func(r *api.TraceRequest) error { return s.Trace(ctx, r, nil) })
	list := failure(t, func(r *api.ListSessionsRequest) error { _, err := s.ListSessions(ctx, r); return err })
	set := failure(t, func(r *api.SetPathsRequest) error { _, err := s.SetPaths(ctx, r); return err })
	add := failure(t, func(r *api.AddPathRequest) error { _, err := s.AddPath(ctx, r); return err })
	lock := failure(t, func(r *api.SetLockRequest) error { _, err := s.SetLock(ctx, r); return err })
	groups := failure(t, func(r *api.ListGroupsRequest) error { _, err := protectService{s}.ListGroups(ctx, r); return err })
	command := failure(t, func(r *api.SwitchRequest) error { _, err := protectService{s}.Switch(ctx, r); return err })
	const invalid = "invalid_argument: "
	for _, row := range []struct {
		call          func(string) error
		request, want string
	}{
		{ping, `{}`, invalid + "give either"},
		{ping, `{"name": "p", "count": 0}`, invalid + "count:"},
		{ping, `{"name": "p", "count": 10001}`, invalid + "count:"},
		{ping, `{"name": "p", "interval": "-1s"}`, invalid + "interval:"},
		{ping, `{"name": "p", "timeout": "0s"}`, invalid + "timeout:"},
		{ping, `{"name": "p", "traffic_class": 256}`, invalid + "traffic_class:"},
		{ping, `{"name": "p", "reply_mode": "x"}`, invalid + "reply_mode:"},
		{ping, `{"name": "p", "size": 10001}`, invalid + "a size"},
		{ping, `{"name": "p", "size": 100, "sweep": 200}`, invalid + "a sweep"},
		{ping, `{"name": "p", "encap": "x"}`, invalid + "encap:"},
		{ping, `{"name": "p", "destination": "x"}`, invalid + "destination:"},
		{ping, `{"name": "p", "key": 1}`, invalid + "discriminator and key"},
		{ping, `{"name": "p", "sbfd": true, "key": 1}`, invalid + "key:"},
		{trace, `{"name": "p", "max_ttl": 256}`, invalid + "max_ttl:"},
		{measure, `{"name": "p"}`, invalid + "kind:"},
		{measure, `{"name": "p", "kind": "delay", "interval": "0.009s"}`, invalid + "interval:"},
		{list, `{"states": ["x"]}`, invalid + "state:"},
		{list, `{"role": "x"}`, invalid + "role:"},
		{list, `{"sort": "x"}`, invalid + "sort:"},
		{set, `{"source": "s", "paths": [{"name": "q"}, {"name": "q"}]}`, invalid + "paths[1].name:"},
		{add, `{"path": {"name": "q", "fec": "x"}}`, invalid},
		{add, `{"path": {"name": "p", "fec": "ldp:192.0.2.1/32", "in": {"label": 500}}}`, "already_exists: "},
		{groups, `{"name": "p"}`, "not_found: there is no protection group"},
		{command, `{"name": "p", "clear": true}`, "not_found: there is no protection group"},
		{command, `{"name": "p", "clear": false}`, invalid + "give a member"},
		{command, `{"name": "p", "force": ""}`, invalid + "give a member"},
		{lock, `{"name": "q", "locked": true}`, "not_found: "},
	} {
		err := row.call(row.request)
		if err == nil || !strings.HasPrefix(err.Error(), row.want) {
			t.Errorf("%s: %v, want %q", row.request, err, row.want)
		}
	}
}

func TestWatcherOverTheLimitIsRefusedAndNotCounted(t *testing.T) {
	s := newService(t)
	s.watchers.Store(maxWatchers)
	err := s.Watch(t.Context(), new(api.WatchRequest), nil)
	if connect.CodeOf(err) != connect.CodeResourceExhausted || s.watchers.Load() != maxWatchers {
		t.Errorf("%v; %d watchers", err, s.watchers.Load())
	}
}
