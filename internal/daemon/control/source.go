package control

import (
	"context"
	"encoding/json"
	"fmt"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/daemon/persist"
	"github.com/lspoam/lspoam/internal/model/path"
)

func (s *service) SetPaths(ctx context.Context, r *api.SetPathsRequest) (*api.SetPathsResponse, error) {
	objects := make(map[string]json.RawMessage)
	for i, given := range r.GetPaths() {
		name := given.GetName()
		if _, taken := objects[name]; taken || name == "" {
			return nil, connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("paths[%d].name: each path needs a name of its own, which %q is not", i, name))
		}
		err := s.restoreCookies(ctx, given)
		if err != nil {
			return nil, err
		}
		objects[name], err = persist.Object(given)
		if err != nil {
			return nil, connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("paths[%d]: %w", i, err))
		}
	}
	u, err := s.stored.SetPaths(ctx, r.GetSource(), objects)
	return &api.SetPathsResponse{Added: u.Added, Changed: u.Changed, Replaced: u.Replaced, Removed: u.Removed, Refused: texts(u.Refused)}, withCode(err)
}

func texts(errs map[string]error) map[string]string {
	all := make(map[string]string)
	for name, err := range errs {
		all[name] = err.Error()
	}
	return all
}

func (s *service) ListPaths(ctx context.Context, _ *api.ListPathsRequest) (*api.ListPathsResponse, error) {
	paths, err := s.stored.Paths(ctx)
	var response api.ListPathsResponse
	for _, p := range paths {
		summary := toPathSummary(p.Path)
		if p.Object != nil {
			summary.Path = new(api.Path)
			if err := protojson.Unmarshal(p.Object, summary.Path); err != nil { // its text might quote a cookie
				return nil, fmt.Errorf("what is stored of %s is not a path of this API", p.Name)
			}
			hideCookies(summary.Path)
		}
		response.Paths = append(response.Paths, summary)
	}
	return &response, withCode(err)
}

func toPathSummary(p *path.Path) *api.PathSummary {
	summary := &api.PathSummary{Name: p.Name, Fec: p.FECText(), Source: p.Source, Transit: p.IsTransit(), Monitored: p.Monitor != nil}
	if p.In != nil && !p.Section {
		summary.In = toIn(p)
	}
	if p.Out != nil {
		summary.Out = toOut(p)
	}
	return summary
}

// toIn leaves out a cookie, which is a secret. So does toOut.
func toIn(p *path.Path) *api.In {
	if p.IsL2TP() {
		return &api.In{Session: new(p.In.L2TP.ID)}
	}
	in := &api.In{Label: new(uint32(p.In.Label)), AnyLspId: p.In.AnyLSPID, FlowLabel: p.In.FlowLabel}
	if p.In.FEC != nil {
		in.Fec = p.In.FEC.String()
	}
	if p.In.Key != nil {
		in.Key = new(uint32(p.In.Key.ID()))
	}
	return in
}

func toOut(p *path.Path) *api.Out {
	out := &api.Out{Link: p.Out.Link, NextHop: p.Out.Hop(), EntropyLabel: p.Out.EntropyLabel, FlowLabel: p.Out.FlowLabel}
	if p.Out.NextHop.Port() != 0 {
		out.NextHop = p.Out.NextHop.String()
	}
	if p.IsL2TP() {
		out.Session = new(p.Out.L2TP.ID)
	}
	for _, label := range p.Out.Labels {
		out.Labels = append(out.Labels, uint32(label))
	}
	return out
}
