package responder

import (
	"math"
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/echo"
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
func (s *Responder) switchingOf(labels mpls.Stack) *switching {
	expired := false
	for i := 0; i < len(labels); i++ {
		l := labels[i].Label
		expired = expired || labels[i].TTL <= 1
		switch paths := s.Paths.Switching(l, expired); {
		case l == mpls.EntropyIndicator:
			i++
		case len(paths) > 0:
			return &switching{paths, labels[i+1:], expired}
		case !l.AlwaysPopped() && !s.Paths.Terminates(l):
			return nil
		}
	}
	return nil
}

// answerInTransit is the rest of step 4.
func (s *Responder) answerInTransit(r *Request) Verdict {
	depth := len(r.switching.below) + 1
	v := Verdict{Result: atDepth(lspping.LabelSwitched, depth)}
	asked, ok := lspping.Find[lspping.Downstream](&r.Message)
	switch {
	case !ok:
	case asked.Router.IsLoopback() && !s.Router.Node.OnLoopback():
		v.Result.Code, v.TLVs = lspping.UpstreamUnknown, []lspping.TLV{s.arrival(r)}
	case !s.isExpected(r, &asked):
		return s.mismatch(r, depth)
	case asked.Flags&lspping.WantArrival != 0:
		v.TLVs = []lspping.TLV{s.arrival(r)}
	}
	if slices.ContainsFunc(r.switching.paths, (*path.Path).LeavesMPLS) {
		v.Result.Code = lspping.NoForwarding
		return v
	}
	if !ok {
		return v
	}

	var pops []lspping.FECChange
	if _, hidden := r.FECs[0].(lspping.Nil); !hidden && !asked.Router.IsMulticast() {
		var wrong lspping.Result
		pops, wrong = s.checkTransitFECs(r, &asked)
		if wrong.Code != 0 {
			v.Result = wrong
		}
	}
	for _, p := range r.switching.paths {
		d := echo.Downstream(s.Router, p, r.Came.HasIP(), r.From.Is6())
		for _, e := range r.switching.below {
			d.Labels = append(d.Labels, lspping.DownstreamLabel{Label: e.Label, Class: e.Class})
		}
		r.answerMultipath(&d, asked.Multipath, len(r.switching.paths))
		d.Legacy = asked.Legacy
		if !d.Legacy {
			d.Changes = slices.Concat(pops, changesOf(p))
		}
		if len(d.Changes) > 0 && v.Result.Code == lspping.LabelSwitched {
			v.Result.Code = lspping.FECChanged
		}
		v.TLVs = append(v.TLVs, d)
	}
	return v
}

func atDepth(code lspping.ReturnCode, depth int) lspping.Result {
	return lspping.Result{Code: code, Subcode: uint8(min(depth, math.MaxUint8))}
}

// checkTransitFECs checks the FEC of the switched label. It returns a pop for each FEC
// above that one which ends here (RFC 8287 section 7.2), or else what is wrong.
func (s *Responder) checkTransitFECs(r *Request, asked *lspping.Downstream) (pops []lspping.FECChange, wrong lspping.Result) {
	depth := r.switchedFECDepth(asked)
	if depth == 0 {
		return nil, wrong
	}
	fec := r.FECs[len(r.FECs)-depth]
	switch {
	case slices.ContainsFunc(r.switching.paths, func(p *path.Path) bool { return p.SwitchesFEC(fec) }):
	case s.Paths.Switches(fec), s.Paths.Binds(fec):
		return nil, atDepth(lspping.WrongLabel, depth)
	default:
		return nil, atDepth(lspping.Unbound(fec, s.Paths.Bindings(r.Came.Labels)), depth)
	}
	for i, outer := range r.FECs[:len(r.FECs)-depth] {
		_, adjacency := outer.(lspping.AdjacencySID)
		switch ends := s.Paths.Binds(outer); {
		case ends && i == len(pops):
			pops = append(pops, lspping.FECChange{Pop: true, FEC: outer})
		case !ends && adjacency && len(r.FECs)-i <= len(asked.Labels):
			return nil, atDepth(lspping.WrongInterface, len(r.FECs)-i)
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

// isExpected reports whether a request came to the router, and under the labels, that
// its mapping names.
func (s *Responder) isExpected(r *Request, asked *lspping.Downstream) bool {
	if asked.Router.IsMulticast() {
		return true
	}
	if port := s.Router.Links[r.Came.Link]; port != nil && asked.Address.IsValid() {
		own := link.Describe(port.Link).HostAddresses
		if len(own) > 0 && !slices.Contains(own, asked.Address) && !slices.Contains(s.Router.Node.Addresses, asked.Address) {
			return false
		}
	}
	return r.cameUnder(asked)
}

func (s *Responder) mismatch(r *Request, depth int) Verdict {
	return Verdict{atDepth(lspping.DownstreamMismatch, depth), []lspping.TLV{s.arrival(r)}, drop.None}
}

// arrival names the link by its address or, if it has none, by its index (RFC 8029 section 3.7).
func (s *Responder) arrival(r *Request) lspping.TLV {
	arrival := lspping.Arrival{Labels: r.Came.Labels}
	if address, ok := s.Router.Node.Address(r.From.Is6()); ok {
		arrival.Router = address
	} else {
		arrival.Router = s.Router.Node.Node.ID.Addr()
	}
	if port := s.Router.Links[r.Came.Link]; port != nil {
		d := link.Describe(port.Link)
		asked, _ := lspping.Find[lspping.Downstream](&r.Message)
		arrival.Index, arrival.Address = uint32(d.Index), linkAddress(d.Addresses, asked.Address, arrival.Router.Is6())
	}
	return arrival
}

// linkAddress picks one of a link's addresses of an IP version: the one that the sender expects,
// or else the first. A link with only link-local addresses is unnumbered, unless one is expected.
func linkAddress(all []netip.Addr, expected netip.Addr, ipv6 bool) netip.Addr {
	if expected.Is6() == ipv6 && slices.Contains(all, expected) {
		return expected
	}
	for _, a := range all {
		if a.Is6() == ipv6 && !a.IsLinkLocalUnicast() {
			return a
		}
	}
	return netip.Addr{}
}
