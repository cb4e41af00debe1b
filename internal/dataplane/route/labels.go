package route

import (
	"cmp"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// label puts a path's labels or its L2TPv3 session above h. On a pseudowire, h may
// bring the framing of a request.
func label(h *frame.Headers, p *path.Path, class mpls.TrafficClass) {
	if p.SendsVCCV() {
		h.SetPseudowire(p.Out, class, cmp.Or(h.Framing, p.Framing(h.HasIP())))
	} else {
		setLabels(h, p, class)
	}
}

func setLabels(h *frame.Headers, p *path.Path, class mpls.TrafficClass) {
	labels := p.Out.Labels
	if len(labels) == 0 && h.Channel == 0 && p.Out.NextHop.Port() != 0 && !p.Out.EntropyLabel {
		labels = []mpls.Label{mpls.ExplicitNull} // MPLS-in-UDP cannot carry bare IP
	}
	service := p.HasServiceLabel()
	for i, l := range labels {
		if service && i == len(labels)-1 {
			h.AddEntropyLabel(p.Out, class)
		}
		h.Labels = append(h.Labels, mpls.Entry{Label: l, Class: class, TTL: 255})
	}
	if len(labels) > 0 {
		bottom := &h.Labels[len(h.Labels)-1]
		if bottom.Label == mpls.ExplicitNull && h.Src.Addr().Is6() {
			bottom.Label = mpls.ExplicitNullIPv6
		}
		// OAM must not reach a customer (RFC 8029 section 4.3).
		if _, vpn := p.FEC.Bottom().(lspping.VPN); vpn && len(labels) > 1 && h.Channel == 0 {
			bottom.TTL = 1
		}
	}
	if !service {
		h.AddEntropyLabel(p.Out, class)
	}
	h.GALClass = class
}
