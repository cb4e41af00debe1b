package bootstrap

import (
	"math"
	"slices"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// A switching is the label of a request that this node would switch.
type switching struct {
	paths []*path.Path // one for each next hop
	below mpls.Stack
	// expired says that a TTL ends at it or above. Otherwise the request is only passing.
	expired bool
}

// switchingOf is steps 3 and 4 of RFC 8029 section 4.4. It returns nil unless the first
// label that is not popped here is switched.
func (a *Agent) switchingOf(labels mpls.Stack) *switching {
	expired := false
	for i := 0; i < len(labels); i++ {
		l := labels[i].Label
		expired = expired || labels[i].TTL <= 1
		switch paths := a.paths.Switching(l, expired); {
		case l == mpls.EntropyIndicator:
			i++
		case len(paths) > 0:
			return &switching{paths, labels[i+1:], expired}
		case !l.AlwaysPopped() && !a.paths.Terminates(l):
			return nil
		}
	}
	return nil
}

// answerInTransit is the rest of step 4.
func (a *Agent) answerInTransit(r *request) verdict {
	depth := len(r.switching.below) + 1
	v := verdict{result: atDepth(lspping.LabelSwitched, depth)}
	asked, ok := lspping.Find[lspping.Downstream](&r.Message)
	switch {
	case !ok:
		return v
	case asked.Router.IsLoopback() && !a.hasLoopbackAddress():
		v.result.Code, v.tlvs = lspping.UpstreamUnknown, []lspping.TLV{a.arrival(r)}
	case !a.isExpected(r, &asked):
		return a.mismatch(r, depth)
	case asked.Flags&lspping.WantArrival != 0:
		v.tlvs = []lspping.TLV{a.arrival(r)}
	}

	var pops []lspping.FECChange
	if _, hidden := r.fecs[0].(lspping.Nil); !hidden && !asked.Router.IsMulticast() {
		var wrong lspping.Result
		if pops, wrong = a.checkTransitFECs(r, &asked, depth); wrong.Code != 0 {
			v.result = wrong
		}
	}
	for _, p := range r.switching.paths {
		d := a.downstreamOf(p, r.Echo.HasIP(), r.source.Is6())
		for _, e := range r.switching.below {
			d.Labels = append(d.Labels, lspping.DownstreamLabel{Label: e.Label, Class: e.Class})
		}
		// How a forwarder picks among several next hops is not known here.
		if len(r.switching.paths) == 1 {
			d.Multipath = asked.Multipath
		}
		if d.Legacy = asked.Legacy; !d.Legacy {
			d.Changes = slices.Concat(pops, changesOf(p))
		}
		if len(d.Changes) > 0 && v.result.Code == lspping.LabelSwitched {
			v.result.Code = lspping.FECChanged
		}
		v.tlvs = append(v.tlvs, d)
	}
	return v
}

func atDepth(code lspping.ReturnCode, depth int) lspping.Result {
	return lspping.Result{Code: code, Subcode: uint8(min(depth, math.MaxUint8))}
}

// checkTransitFECs checks the FEC of the switched label. It returns a pop for each FEC
// above that one which ends here (RFC 8287 section 7.2), or else what is wrong.
func (a *Agent) checkTransitFECs(r *request, asked *lspping.Downstream, labelDepth int) (pops []lspping.FECChange, wrong lspping.Result) {
	depth := 0 // of the FEC, which counts the labels that were popped upstream
	for left := labelDepth; left > 0; {
		if depth++; depth > len(asked.Labels) || asked.Labels[len(asked.Labels)-depth].Label != mpls.ImplicitNull {
			left--
		}
	}
	if depth > len(r.fecs) {
		return nil, wrong
	}
	fec := r.fecs[len(r.fecs)-depth]
	switch {
	case slices.ContainsFunc(r.switching.paths, func(p *path.Path) bool { return path.Matches(fec, p.Incoming().Bottom()) }):
	case a.paths.Switches(fec), a.paths.Binds(fec):
		return nil, atDepth(lspping.WrongLabel, depth)
	default:
		return nil, atDepth(lspping.Unbound(fec, a.paths.Bindings(r.Echo.Labels)), depth)
	}
	for i, outer := range r.fecs[:len(r.fecs)-depth] {
		_, adjacency := outer.(lspping.AdjacencySID)
		switch ends := a.paths.Binds(outer); {
		case ends && i == len(pops):
			pops = append(pops, lspping.FECChange{Pop: true, FEC: outer})
		case !ends && adjacency && len(r.fecs)-i <= len(asked.Labels):
			return nil, atDepth(lspping.WrongInterface, len(r.fecs)-i)
		}
	}
	return pops, wrong
}

// changesOf returns what a transit path does to the FEC stack (RFC 8029 sections 4.5.1
// and 4.5.2). A label that it pushes with no FEC gets a Nil one.
func changesOf(p *path.Path) (changes []lspping.FECChange) {
	pushed := p.FEC
	if p.In.FEC != nil {
		changes = append(changes, lspping.FECChange{Pop: true, FEC: p.In.FEC.Bottom()})
	} else {
		pushed = pushed[:len(pushed)-1]
	}
	for _, f := range slices.Backward(pushed) {
		changes = append(changes, lspping.FECChange{FEC: f})
	}
	for range len(p.Out.Labels) - len(p.FEC) {
		changes = append(changes, lspping.FECChange{FEC: lspping.Nil{}})
	}
	return changes
}

// downstreamOf describes a path's outgoing side.
func (a *Agent) downstreamOf(p *path.Path, hasIP, ipv6 bool) lspping.Downstream {
	d := lspping.Downstream{MTU: uint16(min(link.Describe(a.Router.Links[p.Out.Link].Link).MTU, math.MaxUint16))}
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

// isExpected reports whether a request came to the router, and under the labels, that
// its mapping names.
func (a *Agent) isExpected(r *request, asked *lspping.Downstream) bool {
	if asked.Router.IsMulticast() {
		return true
	}
	if port := a.Router.Links[r.Echo.Link]; port != nil && asked.Address.IsValid() {
		own := link.Describe(port.Link).HostAddresses
		if len(own) > 0 && !slices.Contains(own, asked.Address) && !slices.Contains(a.Config.Node.Addresses, asked.Address) {
			return false
		}
	}
	return asked.Expects(r.Echo.Labels)
}

func (a *Agent) mismatch(r *request, depth int) verdict {
	return verdict{atDepth(lspping.DownstreamMismatch, depth), []lspping.TLV{a.arrival(r)}, drop.None}
}

// arrival names the link by its index, since the node may have no address on it.
func (a *Agent) arrival(r *request) lspping.TLV {
	arrival := lspping.Arrival{Labels: r.Echo.Labels}
	if address, ok := a.Config.Node.Address(r.source.Is6()); ok {
		arrival.Router = address
	} else {
		arrival.Router = a.Config.Node.Node.ID.Addr()
	}
	if port := a.Router.Links[r.Echo.Link]; port != nil {
		arrival.Index = uint32(link.Describe(port.Link).Index)
	}
	return arrival
}
