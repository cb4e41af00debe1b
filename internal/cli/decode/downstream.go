package decode

import (
	"encoding/binary"
	"net"
	"slices"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// This file explains the TLVs of a traceroute.

func explainDownstream(d lspping.Downstream) (string, value) {
	name, g := "Downstream Mapping", interfaceFields(d.Interface)
	g.add("mtu", number(d.MTU))
	g.addList("flags", setBits(d.Flags, "treat-as-non-ip", "want-interface-and-labels", "pushes-entropy-label", "balances-on-label"))
	if !d.Legacy {
		name = "Downstream Detailed Mapping"
	}
	if d.Result != (lspping.Result{}) {
		g = append(g, field{"return_code", number(d.Result.Code)}, field{"return_subcode", number(d.Result.Subcode)}, field{"result", named(d.Result.Code)})
	}
	g.addList("labels", listOf(d.Labels, func(l lspping.DownstreamLabel) value {
		return row{{"label", number(l.Label)}, {"class", number(l.Class)}, {"protocol", named(l.Protocol)}}
	}))
	if d.Multipath.Type != 0 {
		g.add("multipath", multipathFields(d.Multipath, d.Router.Is6()))
	}
	g.addList("fec_changes", listOf(d.Changes, changeFields))
	return name, g
}

func arrivalFields(a lspping.Arrival) group {
	g := interfaceFields(a.Interface)
	g.addList("labels", listOf(a.Labels, labelFields))
	return g
}

func interfaceFields(i lspping.Interface) group {
	switch {
	case !i.Router.IsValid():
		return group{{"ingress_index", number(i.Index)}, {"egress_index", number(i.EgressIndex)}}
	case i.Address.IsValid():
		return group{{"router", named(i.Router)}, {"interface", named(i.Address)}}
	default:
		return group{{"router", named(i.Router)}, {"interface_index", number(i.Index)}}
	}
}

func changeFields(c lspping.FECChange) value {
	r := row{{"operation", text("push")}}
	if c.Pop {
		r[0].value = text("pop")
	}
	if c.FEC != nil {
		r = append(r, field{"fec", named(c.FEC)})
	}
	if c.Peer.IsValid() {
		r = append(r, field{"peer", named(c.Peer)})
	}
	return r
}

// multipathFields takes the addresses to be of the router's family (RFC 8029 section 3.4.1.1).
func multipathFields(m lspping.Multipath, ipv6 bool) row {
	const labelLen = 4
	r, b, addrLen := row{{"type", number(m.Type)}}, m.Information, net.IPv4len
	if ipv6 {
		addrLen = net.IPv6len
	}
	address := func(b []byte) value { return named(addr(b)) }
	switch sections, hasSections := m.Sections(); {
	case hasSections:
		return append(r, sectionFields(sections, ipv6)...)
	case m.Type == lspping.AddressList && len(b)%addrLen == 0:
		return append(r, field{"addresses", listOf(slices.Collect(slices.Chunk(b, addrLen)), address)})
	case m.Type == lspping.AddressRanges && len(b)%(2*addrLen) == 0:
		return append(r, field{"ranges", listOf(slices.Collect(slices.Chunk(b, 2*addrLen)), func(b []byte) value {
			return text(addr(b[:addrLen]).String() + "-" + addr(b[addrLen:]).String())
		})})
	case m.Type == lspping.AddressMask && len(b) >= addrLen:
		return append(r, field{"base_address", address(b[:addrLen])}, field{"mask", opaque(b[addrLen:])})
	case m.Type == lspping.LabelMask && len(b) >= labelLen:
		return append(r, field{"base_label", number(binary.BigEndian.Uint32(b))}, field{"mask", opaque(b[labelLen:])})
	default:
		return append(r, field{"hex", opaque(b)})
	}
}

// sectionFields explains the type 10 of RFC 8012 section 6.
func sectionFields(s lspping.MultipathSections, ipv6 bool) (r row) {
	if s.Addresses.Type != 0 {
		r = append(r, field{"address_set", multipathFields(s.Addresses, ipv6)})
	}
	if s.Labels.Type != 0 {
		r = append(r, field{"label_set", multipathFields(s.Labels, ipv6)})
	}
	if len(s.Associated) > 0 {
		r = append(r, field{"associated_labels", listOf(s.Associated, func(l mpls.Label) value { return number(l) })})
	}
	return r
}
