package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
)

func TestSetPathsDeclaresAllThePathsOfASource(t *testing.T) {
	t.Parallel()
	subnet := loopbackSubnet()
	d := startDaemon(t, nil, loopbackConfig(t, subnet+"1", ""))
	set := func(source string, paths ...*api.Path) (*api.SetPathsResponse, error) {
		return client.New(d.socket).SetPaths(t.Context(), &api.SetPathsRequest{Source: source, Paths: paths})
	}
	toward := func(name, link string, label uint32) *api.Path {
		return &api.Path{Name: name, Fec: "bgp:192.0.2.2/32", Out: &api.Out{Link: link, NextHop: subnet + "2", Labels: []uint32{label}}, Monitor: &api.Monitor{}}
	}
	r, err := set("bgp", toward("moves", "overlay", 100), toward("stays", "overlay", 101), toward("goes", "overlay", 102))
	if err != nil || len(r.GetAdded()) != 3 {
		t.Fatal(r, err)
	}
	r, err = set("bgp", toward("moves", "overlay", 200), toward("stays", "misspelt", 201))
	if err != nil || fmt.Sprint(r.GetAdded(), r.GetChanged(), r.GetRemoved()) != "[] [moves] [goes]" || !strings.Contains(r.GetRefused()["stays"], "out.link") {
		t.Fatal(r, err)
	}
	for _, bad := range []*api.SetPathsRequest{
		{},
		{Source: "bgp", Paths: []*api.Path{toward("", "overlay", 100)}},
		{Source: "bgp", Paths: []*api.Path{toward("twice", "overlay", 100), toward("twice", "overlay", 101)}},
	} {
		if _, err := set(bad.GetSource(), bad.GetPaths()...); connect.CodeOf(err) != connect.CodeInvalidArgument {
			t.Errorf("%v: %v", bad, err)
		}
	}

	d.run("teardown", "moves").expect(t, 1, `belongs to the source "bgp"`)
	d.run("paths", "--json").expect(t, 0, `"source"`, `"bgp"`, `"next_hop"`)
	want := strings.Fields(fmt.Sprintf(`
		NAME   SOURCE  USE        IN  OUT  LINK     NEXT HOP     FEC
		moves  bgp     monitored  -   200  overlay  %[1]s2:6635  bgp:192.0.2.2/32
		stays  bgp     monitored  -   101  overlay  %[1]s2:6635  bgp:192.0.2.2/32`, subnet))
	if got := d.run("paths").stdout; !slices.Equal(strings.Fields(got), want) {
		t.Error(got)
	}
}
