package echo

import (
	"math"
	"slices"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// Downstream describes a path's outgoing side for a Downstream Mapping (RFC 8029 section 3.4).
func Downstream(router *route.Router, p *path.Path, hasIP, ipv6 bool) lspping.Downstream {
	d := lspping.Downstream{MTU: uint16(min(link.Describe(router.Links[p.Out.Link].Link).MTU, math.MaxUint16))}
	if hop := p.Out.NextHop.Addr(); hop.IsValid() {
		d.Interface = lspping.Interface{Router: hop.WithZone(""), Address: hop.WithZone("")}
	} else if hasIP {
		d.Interface = lspping.UnknownRouter(ipv6)
	}
	labels := p.Out.Labels
	for len(labels) < len(p.FEC) { // it is the outer FECs that are popped early
		labels = slices.Concat([]mpls.Label{mpls.ImplicitNull}, labels)
	}
	for i, l := range labels {
		label := lspping.DownstreamLabel{Label: l}
		if at := i + len(p.FEC) - len(labels); at >= 0 {
			label.Protocol = lspping.ProtocolOf(p.FEC[at])
		}
		d.Labels = append(d.Labels, label)
	}
	return d
}
