package main

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
)

type fakeDaemon struct {
	lspoamv1connect.UnimplementedControlServiceHandler
	added  chan *api.Path
	probes []*api.Probe
}

func (d *fakeDaemon) AddPath(_ context.Context, r *api.AddPathRequest) (*api.AddPathResponse, error) {
	switch r.GetPath().GetName() {
	case "invalid":
		return nil, connect.NewError(connect.CodeInvalidArgument, errors.New("first\nsecond"))
	case "taken":
		return nil, connect.NewError(connect.CodeAlreadyExists, errors.New("it is taken"))
	}
	d.added <- r.GetPath()
	return &api.AddPathResponse{Added: true}, nil
}

func (d *fakeDaemon) Ping(_ context.Context, _ *api.PingRequest, stream *connect.ServerStream[api.PingResponse]) error {
	for _, p := range d.probes {
		if err := stream.Send(&api.PingResponse{Probe: p}); err != nil {
			return err
		}
	}
	return nil
}

// runAgainst runs a command line against d, and returns the exit status and all output.
func runAgainst(t *testing.T, d *fakeDaemon, line string) (int, string) {
	t.Chdir(t.TempDir())
	t.Setenv("LSPOAM_SOCKET", "socket")
	l, err := net.Listen("unix", "socket")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = l.Close() }()
	_, handler := lspoamv1connect.NewControlServiceHandler(d)
	go func() { _ = http.Serve(l, handler) }()
	var out strings.Builder
	status := run(t.Context(), strings.Fields(line), &out, &out)
	return status, out.String()
}

func TestBootstrapFlagsBecomeAPath(t *testing.T) {
	for flags, text := range map[string]string{
		"--in-label explicit-null --in-key 0":                                    `in {label: 0 key: 0}`,
		"--link core --next-hop 192.0.2.2 --labels 16,implicit-null --labels 17": `out {link: "core" next_hop: "192.0.2.2" labels: [16, 3, 17]} monitor {}`,
		"--link core --in-label 16 --no-monitor":                                 `in {label: 16} out {link: "core"}`,
		"--link core --in-label 16 --transit":                                    `in {label: 16} out {link: "core"} transit: true`,
		"--link core --reflect 0.0.1.0":                                          `out {link: "core"} reflect {discriminator: 256}`,
		"--link core --reflect 1 --sbfd 0x10":                                    `out {link: "core"} reflect {discriminator: 1} monitor {sbfd: 16}`,
		"--session 1 --in-session 2 --locate=false --cv":                         `in {session: 2} out {session: 1} monitor {locate: false cv: true}`,
		"--interval 1s --loss-interval 2s --delay --traffic-class 0":             `out {} monitor {interval: "1s" loss {interval: "2s"} delay {} traffic_class: 0}`,
		"--fault-refresh 2s --fault=false":                                       `out {} monitor {}`,
		"--vccv-cc ttl --vccv-cc gal,ttl --vccv-peer-cv 0x82":                    `out {} monitor {} vccv {cc: ["gal", "ttl"] peer {cv: "0x82"}}`,
	} {
		want := new(api.Path)
		if err := prototext.Unmarshal([]byte(`name: "p" fec: "f" `+text), want); err != nil {
			t.Fatal(err)
		}
		d := &fakeDaemon{added: make(chan *api.Path, 1)}
		status, out := runAgainst(t, d, "bootstrap p --fec f "+flags)
		if status != 0 {
			t.Fatalf("%s: %s", flags, out)
		}
		got := <-d.added
		if !proto.Equal(got, want) {
			t.Errorf("%s\ngot  %v\nwant %v", flags, got, want)
		}
	}
}

func TestExitStatusTellsAMistakeFromAFailure(t *testing.T) {
	for _, c := range []struct {
		line   string
		status int
		output string
	}{
		{"bootstrap p", exitUsage, `"fec" not set`},
		{"bootstrap p --fec f --multiplier -1", exitUsage, "not a whole number"},
		{"bootstrap p --fec f --labels 16,x", exitUsage, `"--labels"`},
		{"bootstrap p --fec f --loss=maybe", exitUsage, "not true or false"},
		{"bootstrap p --fec f --cv --no-monitor", exitUsage, "no flag of a monitor"},
		{"ping p --fec f --next-hop 192.0.2.2", exitUsage, "either a path's name"},
		{"ping p --entropy-label", exitUsage, "either a path's name"},
		{"trace p --flow-label", exitUsage, "either a path's name"},
		{"switch g", exitUsage, "exactly one of"},
		{"switch g --clear=false", exitUsage, "exactly one of"},
		{"switch g --force a --clear", exitUsage, "exactly one of"},
		{"switch g --lockout a --lockout b", exitUsage, "exactly one of"},
		{"switch --clear", exitUsage, "the name of a protection group"},
		{"check -c missing.yaml", exitUsage, "cannot read the config"},
		{"bootstrap invalid --fec f", exitUsage, "lspoam: first\nlspoam: second\n"},
		{"bootstrap taken --fec f", exitFailed, "lspoam: it is taken\n"},
		{"show --socket missing", exitFailed, "lspoam: no daemon is running at missing"},
	} {
		status, out := runAgainst(t, new(fakeDaemon), c.line)
		if status != c.status || !strings.Contains(out, c.output) {
			t.Errorf("%s: status %d, %q", c.line, status, out)
		}
	}
}

func TestPingFailsUnlessEveryReplyIsASuccess(t *testing.T) {
	good, lost := &api.Probe{Answered: true, ReturnCode: 3, Size: 1400}, &api.Probe{Result: "timeout"}
	bad := &api.Probe{Answered: true, ReturnCode: 4, Result: "no mapping"}
	for _, c := range []struct {
		flags  string
		probes []*api.Probe
		status int
		output string
	}{
		{"", []*api.Probe{good, lost}, 0, "2 sent, 1 answered, 1 from the egress"},
		{"", []*api.Probe{bad, good}, exitFailed, "the path failed: no mapping"},
		{"", []*api.Probe{lost}, exitFailed, "nothing answered"},
		{"--reply-mode none", []*api.Probe{lost}, 0, "1 sent, 0 answered"},
		{"--reply-mode none", []*api.Probe{{Result: "not sent: no link"}}, exitFailed, "the path failed: not sent: no link"},
		{"--sweep 1500", []*api.Probe{good, lost}, 0, "MTU is 1400 bytes"},
		{"--sweep 1400", []*api.Probe{good}, 0, "MTU is at least 1400 bytes"},
	} {
		status, out := runAgainst(t, &fakeDaemon{probes: c.probes}, "ping p "+c.flags)
		if status != c.status || !strings.Contains(out, c.output) {
			t.Errorf("want %q: status %d, %q", c.output, status, out)
		}
	}
}
