package path

import (
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// An Identity is what a node is called.
type Identity struct {
	// Addresses holds at most one address of each IP version.
	Addresses []netip.Addr
	// Node has a zero ID if the node has no MPLS-TP identifier.
	Node mpls.Node
}

// Address returns the node's address of one IP version.
func (id *Identity) Address(ipv6 bool) (netip.Addr, bool) {
	i := slices.IndexFunc(id.Addresses, func(a netip.Addr) bool { return a.Is6() == ipv6 })
	if i < 0 {
		return netip.Addr{}, false
	}
	return id.Addresses[i], true
}

// SourceFor returns the address to send from along p: one of the FEC's IP
// version if the node has it. It is not valid if the node has no address.
func (id *Identity) SourceFor(p *Path) netip.Addr {
	if a, ok := id.Address(p.IsIPv6()); ok || len(id.Addresses) == 0 {
		return a
	}
	return id.Addresses[0]
}

// Outbound returns p's FECs as a request from this node must carry them.
func (id *Identity) Outbound(p *Path) lspping.FECStack {
	stack := slices.Clone(p.FEC)
	for i, f := range stack {
		stack[i] = id.orient(f, true)
	}
	return stack
}

// orient lets both ends of a signalled pseudowire use one text, although a
// request names its own sender first (RFC 8029 section 3.2.9).
func (id *Identity) orient(f lspping.FEC, outbound bool) lspping.FEC {
	backwards := func(src, dst netip.Addr) bool {
		sender, receiver := slices.Contains(id.Addresses, src), slices.Contains(id.Addresses, dst)
		return sender != receiver && sender != outbound
	}
	switch pw := f.(type) {
	case lspping.PWID:
		if backwards(pw.Src, pw.Dst) {
			pw.Src, pw.Dst = pw.Dst, pw.Src
		}
		return pw
	case lspping.GeneralizedPW:
		if backwards(pw.Src, pw.Dst) {
			pw.Src, pw.Dst, pw.SAII, pw.TAII = pw.Dst, pw.Src, pw.TAII, pw.SAII
		}
		return pw
	default:
		return f
	}
}

// OnLoopback reports whether one of the node's addresses is a loopback address, as in the demo.
func (id *Identity) OnLoopback() bool {
	return slices.ContainsFunc(id.Addresses, netip.Addr.IsLoopback)
}
