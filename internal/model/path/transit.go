package path

import (
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// IsTransit reports whether the path says that it only passes through this node.
func (p *Path) IsTransit() bool { return p.Transit != nil && *p.Transit }

// LeavesMPLS reports whether the node pops a transit path's label, and forwards the packet to
// a router that gave no label for the FEC. Such a path has no outgoing side. A next hop that
// gave implicit null is not such a router.
func (p *Path) LeavesMPLS() bool { return p.IsTransit() && p.Out == nil }

// Switching returns the paths that a label is switched along, one for each next hop.
// A path that does not say is one only where a TTL has expired, and its FEC ends elsewhere.
func (t *Table) Switching(l mpls.Label, expired bool) []*Path {
	all := t.transit.Get(l)
	if expired && l >= mpls.MinLabel {
		for p := range t.byLabel.All(l) {
			if p.Transit == nil && p.Out != nil && p.Monitor == nil && t.self.endsElsewhere(p.Incoming().Bottom()) {
				all = append(all, p)
			}
		}
	}
	return all
}

// Opposite returns the other direction of the transit path p, which leads back over
// the link, or nil.
func (t *Table) Opposite(p *Path, link string) *Path {
	for other := range t.outByFEC.All(keyOf(p.FEC.Bottom())) {
		if other.In != nil && other.In.Label != p.In.Label && other.Out.Link == link && (p.LeavesMPLS() || other.Out.Hop() != p.Out.Hop()) {
			return other
		}
	}
	return nil
}

// Switches reports whether the node has a transit path for f.
func (t *Table) Switches(f lspping.FEC) bool {
	return find(t.outByFEC.All(keyOf(f)), func(p *Path) bool { return p.IsTransit() && Matches(f, p.Incoming().Bottom()) }) != nil
}

func (id *Identity) endsElsewhere(f lspping.FEC) bool {
	own := append(slices.Clone(id.Addresses), id.Node.ID.Addr())
	var end netip.Prefix
	switch f := keyOf(f).(type) {
	case lspping.Generic:
		end = f.Prefix
	case lspping.PrefixSID:
		end = f.Prefix
	case lspping.RSVP:
		return !slices.Contains(own, f.Endpoint)
	case lspping.AdjacencySID:
		return !slices.Contains(own, f.Remote)
	case lspping.StaticLSP:
		return f.Src.ID != id.Node.ID && f.Dst.ID != id.Node.ID
	}
	return end.IsValid() && !slices.ContainsFunc(own, end.Contains)
}

// SwitchesFEC reports whether a transit path is for f. One from the kernel's label table is for any.
func (p *Path) SwitchesFEC(f lspping.FEC) bool {
	return p.Source == KernelSource || Matches(f, p.Incoming().Bottom())
}
