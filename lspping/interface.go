package lspping

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/lspoam/lspoam/internal/tlv"
	"github.com/lspoam/lspoam/mpls"
)

// An Interface is a router and one of its links (RFC 8029 section 3.4).
type Interface struct {
	// Router is not valid in the form without IP (RFC 6426 section 2.1).
	Router netip.Addr
	// Address is not valid if the link is unnumbered, and Index names it.
	Address netip.Addr
	Index   uint32
	// EgressIndex is for the form without IP, in which Index is the ingress IF_Num.
	EgressIndex uint32
}

// AnyRouter returns the Interface of a request that does not know where it will arrive,
// nor under which labels.
func AnyRouter(ipv6 bool) Interface {
	if ipv6 {
		return Interface{Router: netip.IPv6LinkLocalAllRouters()}
	}
	return Interface{Router: netip.AddrFrom4([4]byte{224, 0, 0, 2})}
}

// UnknownRouter returns the Interface of a neighbour whose address is not known.
func UnknownRouter(ipv6 bool) Interface {
	if ipv6 {
		return Interface{Router: netip.IPv6Loopback()}
	}
	return Interface{Router: netip.AddrFrom4([4]byte{127, 0, 0, 1})}
}

// Address types.
const (
	numbered4, unnumbered4 = 1, 2
	numbered6, unnumbered6 = 3, 4
	withoutIP              = 5
)

func (i *Interface) addressType() uint8 {
	switch {
	case !i.Router.IsValid():
		return withoutIP
	case i.Address.IsValid():
		return uint8(byFamily(i.Router, numbered4, numbered6))
	default:
		return uint8(byFamily(i.Router, unnumbered4, unnumbered6))
	}
}

func (i *Interface) appendTo(b []byte) []byte {
	switch {
	case !i.Router.IsValid():
		return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, i.Index), i.EgressIndex)
	case i.Address.IsValid():
		return appendAddr(appendAddr(b, i.Router), i.Address)
	default:
		return binary.BigEndian.AppendUint32(appendAddr(b, i.Router), i.Index)
	}
}

func readInterface(r *tlv.Reader, addressType uint8) (Interface, error) {
	fields := fecReader{Reader: r, addrLen: 4}
	if addressType == numbered6 || addressType == unnumbered6 {
		fields.addrLen = 16
	}
	switch addressType {
	case numbered4, numbered6:
		return Interface{Router: fields.addr(), Address: fields.addr()}, nil
	case unnumbered4, unnumbered6:
		return Interface{Router: fields.addr(), Index: r.Uint32()}, nil
	case withoutIP:
		return Interface{Index: r.Uint32(), EgressIndex: r.Uint32()}, nil
	default:
		return Interface{}, fmt.Errorf("an interface has the address type %d", addressType)
	}
}

// An Arrival is how a request came: the Interface and Label Stack TLV (RFC 8029
// section 3.7).
type Arrival struct {
	Interface
	Labels mpls.Stack
}

// TLVType implements TLV.
func (Arrival) TLVType() TLVType { return typeArrival }

func (a Arrival) appendValue(b []byte) []byte {
	return a.Labels.Append(a.appendTo(append(b, a.addressType(), 0, 0, 0)))
}

func readArrival(r *tlv.Reader) (a Arrival, err error) {
	a.Interface, err = readInterface(r, uint8(r.Uint32()>>24))
	if err == nil {
		a.Labels, err = readEntries(r)
	}
	return a, err
}

// readEntries goes by the length, since not every router sets the bottom-of-stack bit.
func readEntries(r *tlv.Reader) (stack mpls.Stack, _ error) {
	b := r.Rest()
	if len(b)%4 != 0 {
		return nil, fmt.Errorf("a label stack has %d bytes", len(b))
	}
	for len(b) > 0 {
		stack, b, _ = mpls.ParseStack(stack, b)
	}
	return stack, nil
}
