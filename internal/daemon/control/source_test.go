package control

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/test/testnode"
)

const rsvpPath = `{"name": "t7", "fec": "rsvp:endpoint=192.0.2.2,tunnel=7,ext=192.0.2.1,sender=192.0.2.1,lsp=1",
	"out": {"link": "core", "next_hop": "192.0.2.2", "labels": [200], "entropy_label": true},
	"monitor": {"interval": "50ms", "multiplier": 5, "locate": false, "traffic_class": 0, "verify_interval": "off"}}`

func pathOf(t *testing.T, text string) *api.Path {
	p := new(api.Path)
	if err := protojson.Unmarshal([]byte(text), p); err != nil {
		t.Fatal(err)
	}
	return p
}

func setPaths(t *testing.T, s *service, paths ...*api.Path) *api.SetPathsResponse {
	t.Helper()
	u, err := s.SetPaths(t.Context(), &api.SetPathsRequest{Source: "rsvp", Paths: paths})
	if err != nil {
		t.Fatal(err)
	}
	return u
}

func listed(t *testing.T, s *service, name string) *api.PathSummary {
	t.Helper()
	list, err := s.ListPaths(t.Context(), nil)
	i := slices.IndexFunc(list.GetPaths(), func(p *api.PathSummary) bool { return p.GetName() == name })
	if err != nil || i < 0 {
		t.Fatal(list, err)
	}
	return list.GetPaths()[i]
}

func TestSetPathsSaysWhichChangesReplacedTheSession(t *testing.T) {
	s, names := newService(t), []string{"t7"}
	setPaths(t, s, pathOf(t, rsvpPath))
	if u := setPaths(t, s, pathOf(t, strings.Replace(rsvpPath, "200", "201", 1))); !proto.Equal(u, &api.SetPathsResponse{Changed: names}) {
		t.Errorf("a new label: %v", u)
	}
	if u := setPaths(t, s, pathOf(t, strings.Replace(rsvpPath, "lsp=1", "lsp=2", 1))); !proto.Equal(u, &api.SetPathsResponse{Changed: names, Replaced: names}) {
		t.Errorf("a new LSP ID: %v", u)
	}
}

func TestListedPathIsTheOneThatRunsAndCanBeGivenBack(t *testing.T) {
	s, given := newService(t), pathOf(t, rsvpPath)
	setPaths(t, s, given)
	if u := setPaths(t, s, pathOf(t, strings.Replace(rsvpPath, "50ms", "soon", 1))); len(u.GetRefused()) != 1 {
		t.Fatal(u)
	}
	got := listed(t, s, "t7").GetPath()
	if u := setPaths(t, s, got); !proto.Equal(got, given) || proto.Size(u) != 0 {
		t.Error(got, u)
	}
	setPaths(t, s)
	if _, err := s.AddPath(t.Context(), &api.AddPathRequest{Path: given}); err != nil || !proto.Equal(listed(t, s, "t7").GetPath(), given) {
		t.Error(listed(t, s, "t7"), err)
	}
}

func TestCookieIsNotListedAndOutlastsGivingThePathBack(t *testing.T) {
	c, err := config.ParseYAML(`{node: {address: 192.0.2.1}, links: [{name: tunnel, l2tp_udp: 192.0.2.1}]}`)
	if err != nil {
		t.Fatal(err)
	}
	n := testnode.NewNet(t).Open(c).Restore(t.TempDir())
	s := &service{node: n.Node, stored: n.Stored}
	setPaths(t, s, pathOf(t, `{"name": "pw", "fec": "l2tp", "in": {"session": 1, "cookie": "c0ffee01"},
		"out": {"link": "tunnel", "next_hop": "192.0.2.2", "session": 2, "cookie": "c0ffee02"}}`))
	got := listed(t, s, "pw")
	if strings.Contains(got.String(), "c0ffee") {
		t.Error(got)
	}
	if u := setPaths(t, s, proto.CloneOf(got.GetPath())); proto.Size(u) != 0 {
		t.Error(u)
	}
	got.Path.Name = "other"
	if u := setPaths(t, s, got.GetPath()); !strings.Contains(u.GetRefused()["other"], "cookie") {
		t.Error(u)
	}
}
