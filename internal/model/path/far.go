package path

import (
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/lspping"
)

// FarAddress returns the address of the router at the other end of p, as far as the path names
// it. Otherwise it is not valid.
func (id *Identity) FarAddress(p *Path) netip.Addr {
	if m := p.Monitor; m != nil && m.ReturnAddress.IsValid() {
		return m.ReturnAddress
	}
	for _, end := range endsOf(p) {
		if end.IsValid() && end != id.Node.ID.Addr() && !slices.Contains(id.Addresses, end) {
			return end
		}
	}
	if _, far := id.MEPs(p, p.Monitor != nil); far != nil {
		return far.At().ID.Addr()
	}
	return netip.Addr{}
}

// endsOf returns the addresses in a path's FEC, the egress's first.
func endsOf(p *Path) []netip.Addr {
	switch f := p.FEC.Bottom().(type) {
	case lspping.RSVP:
		return []netip.Addr{f.Endpoint, f.Sender}
	case lspping.PWID:
		return []netip.Addr{f.Dst, f.Src}
	case lspping.GeneralizedPW:
		return []netip.Addr{f.Dst, f.Src}
	}
	// A prefix says nothing of who sends to it.
	if prefix, ok := PrefixOf(p.FEC.Bottom()); ok && p.Out != nil && (p.In == nil || p.In.FEC != nil || p.Monitor != nil) {
		return []netip.Addr{prefix.Addr()}
	}
	return nil
}

// IngressAddress returns the address of the router that sends on p's incoming side, as far as the
// path names it. Otherwise it is not valid.
func (id *Identity) IngressAddress(p *Path) netip.Addr {
	if _, far := id.MEPs(p, false); far != nil {
		return far.At().ID.Addr()
	}
	switch f := id.orient(p.Incoming().Bottom(), false).(type) {
	case lspping.RSVP:
		return f.Sender
	case lspping.PWID:
		return f.Src
	case lspping.GeneralizedPW:
		return f.Src
	}
	if p.In.FEC != nil { // the other direction leads to it
		return id.FarAddress(p)
	}
	return netip.Addr{}
}
