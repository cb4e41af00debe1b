package ldp

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/mpls"
)

// A fec is what the node does with one prefix.
type fec struct {
	local label
	hops  []labelledHop
	gaps  []gap
	// unplaced says that ldpd uses a label for which no next hop was found.
	unplaced bool
	// unrouted says that the FEC has no route. ldpd has then withdrawn its local label, but
	// shows it for five more minutes.
	unrouted bool
}

// A labelledHop is a next hop, with the label that its router gave to a FEC.
type labelledHop struct {
	nextHop
	neighbour lsrID
	label     mpls.Label
}

// A gap is a next hop for which no label is known. A FEC without any next hop has one gap,
// whose nextHop is zero.
type gap struct {
	nextHop
	why string
	// unlabelled says that packets surely leave by it without a label.
	unlabelled bool
}

// join puts together what ldpd and zebra say of each FEC.
func join(bindings []binding, selected routes, adjacencies map[string][]adjacency) map[netip.Prefix]*fec {
	fecs, remote := make(map[netip.Prefix]*fec), make(map[netip.Prefix][]binding)
	for _, b := range bindings {
		if fecs[b.FEC] == nil {
			fecs[b.FEC] = &fec{local: b.Local}
		}
		if b.Remote.bound {
			remote[b.FEC] = append(remote[b.FEC], b)
		}
	}
	for prefix, f := range fecs {
		gateways, routed := selected[prefix]
		m := matcher{remote[prefix], gateways, adjacencies}
		for _, g := range gateways {
			if b := m.bindingOf(g); b != nil {
				f.hops = append(f.hops, labelledHop{g.nextHop, b.Neighbour, b.Remote.value})
			} else {
				f.gaps = append(f.gaps, m.explain(g))
			}
		}
		f.unplaced = slices.ContainsFunc(m.remote, func(b binding) bool {
			return b.isUsed() && !slices.ContainsFunc(f.hops, func(h labelledHop) bool { return h.neighbour == b.Neighbour })
		})
		f.unrouted = !routed && !f.unplaced
		switch {
		case !routed && len(m.remote) > 0:
			f.gaps = []gap{{why: fmt.Sprintf("the LDP neighbour %v gave a label for it, but FRR has no route to it that LDP follows", m.remote[0].Neighbour)}}
		case routed && len(gateways) == 0 && f.local.isReal():
			f.gaps = []gap{{why: "its route in FRR has no next hop with an address"}}
		}
	}
	return fecs
}

// A matcher finds the label for each gateway of one FEC. ldpd says which neighbours are next
// hops, but shows none of their addresses except the one that their Hellos come from.
type matcher struct {
	remote      []binding
	gateways    []gateway
	adjacencies map[string][]adjacency
}

// bindingOf returns the binding that FRR uses on a gateway, or nil.
func (m *matcher) bindingOf(g gateway) *binding {
	candidates := m.inUseOn(g.Interface)
	owner := m.sendsHellosFrom(g)
	pushed := slices.IndexFunc(candidates, func(b binding) bool { return len(g.Labels) > 0 && b.Remote.value == g.Labels[0] })
	switch {
	case owner.IsValid():
		candidates = slices.DeleteFunc(candidates, func(b binding) bool { return b.Neighbour != owner })
	case pushed >= 0:
		return &candidates[pushed]
	default:
		// It is a secondary address, or one of IPv6. It is the neighbour's that no other gateway explains.
		for _, other := range m.gateways {
			if other.Interface != g.Interface || other.nextHop == g.nextHop {
				continue
			}
			explained := m.sendsHellosFrom(other)
			if !explained.IsValid() {
				return nil
			}
			candidates = slices.DeleteFunc(candidates, func(b binding) bool { return b.Neighbour == explained })
		}
		if len(candidates) > 1 {
			return nil
		}
	}
	if len(candidates) == 0 {
		return nil
	}
	return &candidates[0]
}

// sendsHellosFrom returns the neighbour whose Hellos come from the gateway's address, if any.
func (m *matcher) sendsHellosFrom(g gateway) lsrID {
	for _, a := range m.adjacencies[g.Interface] {
		if a.Address == g.Address {
			return a.Neighbour
		}
	}
	return lsrID{}
}

// offeredOn returns the bindings of the neighbours that are heard on an interface.
func (m *matcher) offeredOn(name string) []binding {
	return slices.DeleteFunc(slices.Clone(m.remote), func(b binding) bool {
		return !slices.ContainsFunc(m.adjacencies[name], func(a adjacency) bool { return a.Neighbour == b.Neighbour })
	})
}

func (m *matcher) inUseOn(name string) []binding {
	return slices.DeleteFunc(m.offeredOn(name), func(b binding) bool { return !b.isUsed() })
}

// explain says why a gateway has no binding.
func (m *matcher) explain(g gateway) gap {
	hop, owner := fmt.Sprintf("its next hop %v on %s", g.Address, g.Interface), m.sendsHellosFrom(g)
	offered := slices.DeleteFunc(m.offeredOn(g.Interface), func(b binding) bool { return owner.IsValid() && b.Neighbour != owner })
	found := gap{nextHop: g.nextHop, unlabelled: len(g.Labels) == 0}
	switch {
	case len(m.adjacencies[g.Interface]) == 0:
		found.why = hop + " gave no label: LDP has no neighbour on that interface"
		found.unlabelled = found.unlabelled && !slices.ContainsFunc(m.remote, binding.isUsed) // as over a targeted session
	case len(offered) == 0:
		found.why = hop + " gave no label for it"
	case !slices.ContainsFunc(offered, binding.isUsed):
		found.why = fmt.Sprintf("FRR does not use the label of %v (inUse 0): %s is not among the addresses that this neighbour announces in LDP", offered[0].Neighbour, hop)
	default:
		found.why = fmt.Sprintf("FRR does not show which LDP neighbour has %s; route it to the address that the neighbour's Hellos come from", hop)
		found.unlabelled = false
	}
	return found
}
