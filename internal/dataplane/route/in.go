package route

import (
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// In returns where a path's frames arrive.
func (r *Router) In(p *path.Path) loop.In {
	switch {
	case p.Section, p.IsL2TP():
		return loop.In{Label: mpls.ImplicitNull, Link: r.Links[p.Out.Link], L2TP: p.In.L2TP.ID}
	case p.Ends():
		return loop.In{Label: p.In.Label}
	default:
		return loop.In{Label: mpls.ImplicitNull}
	}
}
