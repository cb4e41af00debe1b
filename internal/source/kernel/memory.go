package kernel

import (
	"maps"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/fib"
	"github.com/lspoam/lspoam/mpls"
)

// A Memory is what a Source needs after a restart to give the same paths the same names. Its JSON
// is part of the store's format.
type Memory struct {
	// Places holds the next hops of each prefix that has a path beyond its first, in their order.
	Places map[netip.Prefix][]*Neighbour `json:"places,omitempty"`
	// Pops holds the labels that end here.
	Pops map[mpls.Label]Pop `json:"pops,omitempty"`
}

// A Neighbour is a next hop.
type Neighbour struct {
	Interface int          `json:"ifindex"`
	Gateway   netip.Addr   `json:"gateway"`
	Labels    []mpls.Label `json:"labels,omitempty"`
}

// A Pop is a label that ends here.
type Pop struct {
	// Interface is the loopback device or the VRF that gets its packets.
	Interface int `json:"ifindex"`
	// Gone is when the kernel ceased to pop it, or zero.
	Gone time.Time `json:"gone,omitzero"`
}

// Memory returns a copy of what the source remembers.
func (s *Source) Memory() Memory {
	m := Memory{Places: make(map[netip.Prefix][]*Neighbour), Pops: maps.Clone(s.pops)}
	for prefix, w := range s.routes {
		if len(w.places) < 2 {
			continue
		}
		m.Places[prefix] = make([]*Neighbour, len(w.places))
		for i, h := range w.places {
			if h != nil {
				m.Places[prefix][i] = &Neighbour{h.Interface, h.Gateway, h.Labels}
			}
		}
	}
	return m
}

// Resume returns a source that goes on from an earlier one.
func Resume(m Memory) Source { return Source{remembered: m.Places, pops: maps.Clone(m.Pops)} }

// recall returns the memory of a route that is new to this process.
func (s *Source) recall(prefix netip.Prefix) *watched {
	w := &watched{places: make([]*fib.Hop, len(s.remembered[prefix]))}
	for i, n := range s.remembered[prefix] {
		if n != nil {
			w.places[i] = &fib.Hop{Interface: n.Interface, Gateway: n.Gateway, Labels: n.Labels}
		}
	}
	return w
}
