package path

import (
	"math/rand/v2"
	"net/netip"

	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

const (
	// DefaultClass is the traffic class when none is configured or agreed.
	DefaultClass = mpls.MaxTrafficClass
	// FirstDynamicPort starts the range that BFD is sent from (RFC 5881 section 4).
	FirstDynamicPort = 49152
)

// A Flow is what stays the same in all that is sent along a path for one
// purpose, so that it all takes the same equal-cost branch where possible.
type Flow struct {
	Path *Path
	// Source is the node's address, or not valid for the G-ACh without IP.
	Source netip.Addr

	// Via, if set, is the LSP that an egress's BFD packets take in place of Path.
	Via   *Path
	Class mpls.TrafficClass
	// TTL, if not zero, is that of a request's top label.
	TTL uint8

	Entropy
}

// Entropy is the part of a flow that routers pick a branch by.
type Entropy struct {
	Steered bool    `json:"steered"`
	Host    [3]byte `json:"host"` // within 127/8
	Port    uint16  `json:"port"`
}

// NewFlow picks the random parts that RFC 5884 section 7 asks for.
func NewFlow(p *Path, source netip.Addr, class *mpls.TrafficClass, random *rand.Rand) Flow {
	host := 1 + random.Uint32N(1<<24-2) // neither the network's address nor its broadcast
	f := Flow{Path: p, Source: source, Entropy: Entropy{
		Host: [3]byte{byte(host >> 16), byte(host >> 8), byte(host)},
		Port: uint16(FirstDynamicPort + random.IntN(1<<16-FirstDynamicPort)),
	}}
	f.SetClass(class)
	return f
}

// FlowAlong returns a new flow from this node. It takes the G-ACh wherever IP is not possible.
func (id *Identity) FlowAlong(p *Path, encap oamtlv.Encap, class *mpls.TrafficClass, random *rand.Rand) Flow {
	if encap == oamtlv.GACh || p.Section {
		return NewFlow(p, netip.Addr{}, class, random)
	}
	source := id.SourceFor(p)
	if m := p.Monitor; m != nil && m.ReturnAddress.IsValid() {
		source, _ = id.Address(m.ReturnAddress.Is6())
	}
	return NewFlow(p, source, class, random)
}

// SetClass sets the flow's traffic class, to the default if class is nil.
func (f *Flow) SetClass(class *mpls.TrafficClass) {
	f.Class = DefaultClass
	if class != nil {
		f.Class = *class
	}
}

// Steer sends the flow to a Destination, and so along the branch that routers pick for it.
func (f *Flow) Steer(destination netip.Addr) {
	address := destination.As16()
	f.Host, f.Steered = [3]byte(address[13:]), true
}

// Destination returns the flow's address within 127/8. It is not valid without IP.
func (f *Flow) Destination() netip.Addr {
	if !f.Source.IsValid() {
		return netip.Addr{}
	}
	a := netip.AddrFrom4([4]byte{127, f.Host[0], f.Host[1], f.Host[2]})
	if f.Source.Is6() {
		return netip.AddrFrom16(a.As16())
	}
	return a
}
