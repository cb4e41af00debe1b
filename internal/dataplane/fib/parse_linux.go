package fib

import (
	"cmp"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/mpls"
)

// This file reads the kernel's netlink messages. rtnetlink(7) has their layout.

// What x/sys/unix lacks, from linux/rtnetlink.h, mpls_iptunnel.h, netconf.h and nexthop.h.
const (
	rtaNexthopID     = 30
	mplsTunnelLabels = 1
	netconfIfindex   = 1
	netconfInput     = 7
	nhaResGroup      = 12
	resGroupBuckets  = 1

	sizeofNhmsg       = 8
	sizeofNetconfmsg  = 4
	sizeofGroupMember = 8
)

// A routeMessage is an RTM_NEWROUTE or RTM_DELROUTE of any family.
type routeMessage struct {
	family, kind uint8
	prefix       netip.Prefix // in IP
	label        mpls.Label   // in MPLS
	Entry
	// nexthop, if not zero, is the object that has the hops.
	nexthop uint32
}

var errShort = errors.New("a netlink message is too short")

// eachAttribute calls take for those that follow a header of that size.
func eachAttribute(data []byte, header int, take func(kind uint16, value []byte)) error {
	if len(data) < header {
		return errShort
	}
	d, err := netlink.NewAttributeDecoder(data[header:])
	if err != nil {
		return err
	}
	for d.Next() {
		take(d.Type(), d.Bytes())
	}
	return d.Err()
}

func parseRoute(data []byte) (m routeMessage, err error) {
	var only hopAttributes
	var destination, multipath []byte
	err = eachAttribute(data, unix.SizeofRtMsg, func(kind uint16, value []byte) {
		switch kind {
		case unix.RTA_DST:
			destination = value
		case unix.RTA_MULTIPATH:
			multipath = value
		case rtaNexthopID:
			m.nexthop = number(value)
		default:
			only.take(kind, value)
		}
	})
	if err != nil {
		return m, err
	}
	bits, flags := int(data[1]), binary.NativeEndian.Uint32(data[8:])
	m.family, m.Protocol, m.kind = data[0], Protocol(data[5]), data[7]
	address, _ := netip.AddrFromSlice(destination)
	switch m.family {
	case unix.AF_INET:
		m.prefix = netip.PrefixFrom(cmp.Or(address, netip.IPv4Unspecified()), bits)
	case unix.AF_INET6:
		m.prefix = netip.PrefixFrom(cmp.Or(address, netip.IPv6Unspecified()), bits)
	case unix.AF_MPLS:
		m.label = append(parseLabels(destination), 0)[0]
	}
	if multipath != nil {
		m.Hops, err = parseMultipath(multipath)
	} else if only.Interface != 0 && flags&unix.RTNH_F_DEAD == 0 {
		m.Hops = []Hop{only.hop()}
	}
	return m, err
}

// parseMultipath leaves out the hops that the kernel does not use.
func parseMultipath(data []byte) (hops []Hop, err error) {
	for len(data) >= unix.SizeofRtNexthop {
		length, flags := int(binary.NativeEndian.Uint16(data)), data[2]
		if length < unix.SizeofRtNexthop || length > len(data) {
			return nil, errShort
		}
		h := hopAttributes{Hop: Hop{Interface: int(number(data[4:]))}}
		if err := eachAttribute(data[:length], unix.SizeofRtNexthop, h.take); err != nil {
			return nil, err
		}
		if flags&unix.RTNH_F_DEAD == 0 {
			hops = append(hops, h.hop())
		}
		data = data[min((length+3)&^3, len(data)):]
	}
	return hops, nil
}

// hopAttributes gathers a hop, whose attributes may come in any order.
type hopAttributes struct {
	Hop
	encapType uint16
	encap     []byte
}

func (h *hopAttributes) take(kind uint16, value []byte) {
	switch {
	case kind == unix.RTA_OIF:
		h.Interface = int(number(value))
	case kind == unix.RTA_GATEWAY:
		h.Gateway, _ = netip.AddrFromSlice(value)
	case kind == unix.RTA_VIA && len(value) > 2: // after its family; a link address is no gateway
		if family := binary.NativeEndian.Uint16(value); family == unix.AF_INET || family == unix.AF_INET6 {
			h.Gateway, _ = netip.AddrFromSlice(value[2:])
		}
	case kind == unix.RTA_NEWDST:
		h.Labels = parseLabels(value)
	case kind == unix.RTA_ENCAP_TYPE && len(value) >= 2:
		h.encapType = binary.NativeEndian.Uint16(value)
	case kind == unix.RTA_ENCAP:
		h.encap = value
	}
}

func (h *hopAttributes) hop() Hop {
	switch h.encapType {
	case unix.LWTUNNEL_ENCAP_NONE:
	case unix.LWTUNNEL_ENCAP_MPLS:
		err := eachAttribute(h.encap, 0, func(kind uint16, value []byte) {
			if kind == mplsTunnelLabels {
				h.Labels = parseLabels(value)
			}
		})
		h.OtherEncap = err != nil
	default:
		h.OtherEncap = true
	}
	return h.Hop
}

// A nexthopMessage is an RTM_NEWNEXTHOP or RTM_DELNEXTHOP. It has either members or hops.
type nexthopMessage struct {
	id      uint32
	members []uint32
	hops    []Hop
}

func parseNexthop(data []byte) (m nexthopMessage, err error) {
	var h hopAttributes
	asInRoutes := map[uint16]uint16{
		unix.NHA_OIF: unix.RTA_OIF, unix.NHA_GATEWAY: unix.RTA_GATEWAY, unix.NHA_ENCAP_TYPE: unix.RTA_ENCAP_TYPE, unix.NHA_ENCAP: unix.RTA_ENCAP,
	}
	var members [][]byte
	var resilient []byte
	err = eachAttribute(data, sizeofNhmsg, func(kind uint16, value []byte) {
		switch kind {
		case unix.NHA_ID:
			m.id = number(value)
		case unix.NHA_GROUP:
			members = slices.Collect(slices.Chunk(value[:len(value)-len(value)%sizeofGroupMember], sizeofGroupMember))
		case nhaResGroup:
			resilient = value
		default:
			h.take(asInRoutes[kind], value)
		}
	})
	if len(members) > 0 && hasOneBucket(resilient) { // as a protection group has: the heaviest member gets all traffic
		const weight = 4
		members = [][]byte{slices.MaxFunc(members, func(x, y []byte) int { return cmp.Compare(x[weight], y[weight]) })}
	}
	for _, member := range members {
		m.members = append(m.members, number(member))
	}
	if h.Interface != 0 {
		m.hops = []Hop{h.hop()}
	}
	return m, err
}

// parseNetconf reads the MPLS settings of one interface.
func parseNetconf(data []byte) (index int, input bool, err error) {
	err = eachAttribute(data, sizeofNetconfmsg, func(kind uint16, value []byte) {
		switch kind {
		case netconfIfindex:
			index = int(number(value))
		case netconfInput:
			input = number(value) != 0
		}
	})
	return index, input, err
}

// parseLabels leaves out implicit null, which is never on the wire.
func parseLabels(stack []byte) (labels []mpls.Label) {
	for ; len(stack) >= 4; stack = stack[4:] {
		if l := mpls.Label(binary.BigEndian.Uint32(stack) >> 12); l != mpls.ImplicitNull {
			labels = append(labels, l)
		}
	}
	return labels
}

// number reads the first word of a value, or zero.
func number(value []byte) uint32 {
	if len(value) < 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(value)
}

// hasOneBucket reads the attributes of a resilient group, if there are any.
func hasOneBucket(resilient []byte) (one bool) {
	_ = eachAttribute(resilient, 0, func(kind uint16, value []byte) {
		one = one || kind == resGroupBuckets && len(value) == 2 && binary.NativeEndian.Uint16(value) == 1
	})
	return one
}
