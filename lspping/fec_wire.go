package lspping

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/lspoam/lspoam/internal/tlv"
	"github.com/lspoam/lspoam/mpls"
)

// Sub-types of RFC 8029 section 3.2, RFC 6426 section 2.3, RFC 8012 section 4 and RFC 8287 section 5.
const (
	subLDP4, subLDP6             = 1, 2
	subRSVP4, subRSVP6           = 3, 4
	subVPN4, subVPN6             = 6, 7
	subL2VPN                     = 8
	subPWID4, subPWID6           = 10, 24
	subGenPW4, subGenPW6         = 11, 25
	subBGP4, subBGP6             = 12, 13
	subGeneric4, subGeneric6     = 14, 15
	subNil                       = 16
	subStaticLSP                 = 22
	subStaticPW                  = 23
	subEntropyLabel              = 33
	subPrefixSID4, subPrefixSID6 = 34, 35
	subAdjacencySID              = 36
)

// TLVType implements TLV.
func (FECStack) TLVType() TLVType { return typeFECStack }

func (s FECStack) appendValue(b []byte) []byte {
	for _, f := range s {
		b = tlv.Append(b, f.subType(), f.appendValue(nil))
	}
	return b
}

func parseFECStack(b []byte) (FECStack, error) {
	var stack FECStack
	err := tlv.ReadEach(b, func(sub uint16, fields *tlv.Reader) error {
		r := fecReader{Reader: fields, addrLen: addrLen(sub)}
		stack = append(stack, r.fec(sub))
		return r.err
	})
	if err != nil {
		return nil, fmt.Errorf("in the FEC stack: %w", err)
	}
	return stack, nil
}

func addrLen(sub uint16) int {
	switch sub {
	case subLDP6, subRSVP6, subVPN6, subPWID6, subGenPW6, subBGP6, subGeneric6, subPrefixSID6:
		return 16
	default:
		return 4
	}
}

type fecReader struct {
	*tlv.Reader
	addrLen int
	err     error
}

// fec relies on Go calling the readers in a composite literal from left to right.
func (r *fecReader) fec(sub uint16) FEC {
	switch sub {
	case subLDP4, subLDP6:
		return LDP{r.prefix()}
	case subBGP4, subBGP6:
		return BGP{r.prefix()}
	case subGeneric4, subGeneric6:
		return Generic{r.prefix()}
	case subRSVP4, subRSVP6:
		return RSVP{r.addr(), uint16(r.Uint32()), r.addr(), r.addr(), uint16(r.Uint32())}
	case subVPN4, subVPN6:
		return VPN{RouteDistinguisher(r.Uint64()), r.prefix()}
	case subL2VPN:
		return L2VPN{RouteDistinguisher(r.Uint64()), r.Uint16(), r.Uint16(), PWType(r.Uint16())}
	case subPWID4, subPWID6:
		return PWID{r.addr(), r.addr(), r.Uint32(), PWType(r.Uint16())}
	case subGenPW4, subGenPW6:
		return GeneralizedPW{r.addr(), r.addr(), PWType(r.Uint16()), r.attachment(), r.attachment(), r.attachment()}
	case subPrefixSID4, subPrefixSID6:
		return PrefixSID{r.prefix(), r.igp()}
	case subAdjacencySID:
		return r.adjacency()
	case subNil:
		return Nil{mpls.Label(r.Uint32() >> 12)}
	case subEntropyLabel:
		return EntropyLabel{mpls.Label(r.Uint32() >> 12)}
	case subStaticLSP:
		return StaticLSP{
			Src: readNode(r.Reader), SrcTunnel: r.Uint16(), LSP: r.Uint16(),
			Dst: readNode(r.Reader), DstTunnel: uint16(r.Uint32() >> 16),
		}
	case subStaticPW:
		return StaticPW{
			Service: r.Uint64(),
			Src:     readNode(r.Reader), SrcAC: r.Uint32(),
			Dst: readNode(r.Reader), DstAC: r.Uint32(),
		}
	default:
		return UnknownFEC{sub, string(r.Rest())}
	}
}

func (r *fecReader) addr() netip.Addr {
	a, _ := netip.AddrFromSlice(r.Bytes(r.addrLen))
	return a
}

// prefix clears the trailing bits, which a sender only should have cleared.
func (r *fecReader) prefix() netip.Prefix {
	p, err := r.addr().Prefix(int(r.Uint8()))
	r.err = err
	return p
}

func (r *fecReader) attachment() Attachment {
	typ := r.Uint8()
	return Attachment{typ, string(r.Bytes(int(r.Uint8())))}
}

func byFamily(a netip.Addr, ipv4, ipv6 uint16) uint16 {
	if a.Is4() {
		return ipv4
	}
	return ipv6
}

func (f LDP) subType() uint16           { return byFamily(f.Prefix.Addr(), subLDP4, subLDP6) }
func (f BGP) subType() uint16           { return byFamily(f.Prefix.Addr(), subBGP4, subBGP6) }
func (f Generic) subType() uint16       { return byFamily(f.Prefix.Addr(), subGeneric4, subGeneric6) }
func (f RSVP) subType() uint16          { return byFamily(f.Endpoint, subRSVP4, subRSVP6) }
func (f VPN) subType() uint16           { return byFamily(f.Prefix.Addr(), subVPN4, subVPN6) }
func (L2VPN) subType() uint16           { return subL2VPN }
func (f PWID) subType() uint16          { return byFamily(f.Src, subPWID4, subPWID6) }
func (f GeneralizedPW) subType() uint16 { return byFamily(f.Src, subGenPW4, subGenPW6) }
func (Nil) subType() uint16             { return subNil }
func (StaticLSP) subType() uint16       { return subStaticLSP }
func (StaticPW) subType() uint16        { return subStaticPW }
func (f UnknownFEC) subType() uint16    { return f.Type }

func appendAddr(b []byte, a netip.Addr) []byte { return append(b, a.AsSlice()...) }

func appendPrefix(b []byte, p netip.Prefix) []byte {
	return append(appendAddr(b, p.Masked().Addr()), byte(p.Bits()))
}

func (f LDP) appendValue(b []byte) []byte        { return appendPrefix(b, f.Prefix) }
func (f BGP) appendValue(b []byte) []byte        { return appendPrefix(b, f.Prefix) }
func (f Generic) appendValue(b []byte) []byte    { return appendPrefix(b, f.Prefix) }
func (f UnknownFEC) appendValue(b []byte) []byte { return append(b, f.Value...) }

func (f RSVP) appendValue(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(appendAddr(b, f.Endpoint), uint32(f.Tunnel))
	b = appendAddr(appendAddr(b, f.ExtendedTunnel), f.Sender)
	return binary.BigEndian.AppendUint32(b, uint32(f.LSP))
}

func (f VPN) appendValue(b []byte) []byte {
	return appendPrefix(binary.BigEndian.AppendUint64(b, uint64(f.RD)), f.Prefix)
}

func (f L2VPN) appendValue(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(b, uint64(f.RD))
	b = binary.BigEndian.AppendUint16(b, f.SrcVE)
	b = binary.BigEndian.AppendUint16(b, f.DstVE)
	return binary.BigEndian.AppendUint16(b, uint16(f.Type))
}

func (f PWID) appendValue(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(appendAddr(appendAddr(b, f.Src), f.Dst), f.ID)
	return binary.BigEndian.AppendUint16(b, uint16(f.Type))
}

func (f GeneralizedPW) appendValue(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(appendAddr(appendAddr(b, f.Src), f.Dst), uint16(f.Type))
	for _, a := range [...]Attachment{f.AGI, f.SAII, f.TAII} {
		b = append(append(b, a.Type, byte(len(a.Value))), a.Value...)
	}
	return b
}

func (f Nil) appendValue(b []byte) []byte {
	return binary.BigEndian.AppendUint32(b, uint32(f.Label)<<12)
}

func (f StaticLSP) appendValue(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(appendNode(b, f.Src), f.SrcTunnel)
	b = binary.BigEndian.AppendUint16(b, f.LSP)
	return binary.BigEndian.AppendUint32(appendNode(b, f.Dst), uint32(f.DstTunnel)<<16)
}

func (f StaticPW) appendValue(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(b, f.Service)
	b = binary.BigEndian.AppendUint32(appendNode(b, f.Src), f.SrcAC)
	return binary.BigEndian.AppendUint32(appendNode(b, f.Dst), f.DstAC)
}
