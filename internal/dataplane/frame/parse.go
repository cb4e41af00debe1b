package frame

import (
	"crypto/subtle"
	"encoding/binary"
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/tlv"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// A Kind is the sort of OAM message that a frame holds.
type Kind uint8

// Kinds.
const (
	Echo Kind = iota + 1
	// ChannelMessage is a fault, loss or delay message.
	ChannelMessage
	// Sealed is an L2TPv3 frame that is read up to its session ID. Unseal goes on.
	Sealed

	BFDInUDP
	BFDOnGACh // CC or CV
	BFDOnACH  // RFC 5885
	SBFDInUDP
	SBFDOnACH
)

// IsBFD reports whether k is BFD of any sort.
func (k Kind) IsBFD() bool { return k >= BFDInUDP }

// IsSBFD reports whether k is Seamless BFD.
func (k Kind) IsSBFD() bool { return k == SBFDInUDP || k == SBFDOnACH }

// A Parsed frame points into the frame's bytes, and reuses its own labels from
// one Parse to the next. Of the IP header it holds the addresses and the TTL.
type Parsed struct {
	Headers
	Kind    Kind
	Message []byte
	// Routed says that it is BFD that the kernel delivered, by the Interface of that index.
	Routed    bool
	Interface int
	// Checksum is that of the UDP header, if the frame has one.
	Checksum uint16

	unsummed bool
	merged   uint16 // the bytes of further messages, which follow Message in its memory
}

// Parse reads f, and returns why it is of no use, if so. It trusts the inner
// lengths, since a link may pad a frame. After a bad UDP length or checksum p is still
// filled in, so that the sender can be told apart.
func (p *Parsed) Parse(f *Frame) drop.Reason {
	*p = Parsed{Headers: Headers{Labels: p.Labels[:0]}, unsummed: f.Unsummed}
	switch f.Protocol {
	case RoutedEcho:
		p.Src, p.Kind, p.Message = f.Peer, Echo, f.Data
	case RoutedBFD:
		p.routedBFD(f, f.Peer, f.Local, f.Data)
	case TappedBFD:
		return p.tapped(f)
	case RoutedSBFD:
		p.Src, p.Kind, p.Message = f.Peer, SBFDInUDP, f.Data
	case L2TPOverUDP, L2TPOverIP:
		return p.l2tp(f.Data, f.Protocol == L2TPOverUDP)
	case MPLS:
		return p.labelled(f.Data)
	default:
		return p.ip(f.Data)
	}
	return drop.None
}

func (p *Parsed) labelled(b []byte) drop.Reason {
	var err error
	if p.Labels, _, err = mpls.ParseStack(p.Labels, b[:min(len(b), 4*path.MaxLabels)]); err != nil {
		return drop.LabelStack
	}
	b = b[4*len(p.Labels):]
	last := len(p.Labels) - 1
	switch {
	case p.Labels[last].Label == mpls.EntropyIndicator: // RFC 6790 section 4.1
		return drop.LabelStack
	case p.Labels[last].Label == mpls.GAL:
		p.Labels = p.Labels[:last]
	case len(b) > 0 && b[0]>>4 == 1:
		p.NoGAL = true
	default:
		return p.ip(b)
	}
	if p.Channel, b, err = mpls.ParseACH(b); err != nil {
		return drop.ACH
	}
	return p.channel(b)
}

func (p *Parsed) l2tp(b []byte, overUDP bool) drop.Reason {
	if overUDP {
		const control = 0x80
		if len(b) < 4 || b[0]&control != 0 || b[1]&0xf != l2tpVersion {
			return drop.NotOAM
		}
		b = b[4:]
	}
	if len(b) < 4 || binary.BigEndian.Uint32(b) == 0 {
		return drop.NotOAM
	}
	p.L2TP.ID, p.Kind, p.Message = binary.BigEndian.Uint32(b), Sealed, b[4:]
	return drop.None
}

// Unseal reads the rest of a Sealed frame, given its session's cookie.
func (p *Parsed) Unseal(cookie []byte) drop.Reason {
	b := p.Message
	if len(b) < len(cookie) || subtle.ConstantTimeCompare(b[:len(cookie)], cookie) != 1 {
		return drop.L2TPCookie
	}
	b = b[len(cookie):]
	switch {
	case len(b) < 4 || b[0]&l2tpVCCV == 0:
		return drop.NotOAM
	case b[0]&0xf != 0: // the version
		return drop.ACH
	}
	p.Channel, p.NoGAL = mpls.Channel(binary.BigEndian.Uint16(b[2:])), true
	return p.channel(b[4:])
}

func (p *Parsed) channel(b []byte) drop.Reason {
	switch p.Channel {
	case mpls.ChannelCC, mpls.ChannelCV:
		p.Kind, p.Message = BFDOnGACh, b
	case mpls.ChannelBFD:
		p.Kind, p.Message = BFDOnACH, b
	case mpls.ChannelSBFD:
		p.Kind, p.Message = SBFDOnACH, b
	case mpls.ChannelEcho:
		p.Kind, p.Message = Echo, tlv.TrimLinkPadding(b)
	case mpls.ChannelFault, mpls.ChannelDirectLoss, mpls.ChannelInferredLoss, mpls.ChannelDelay:
		p.Kind, p.Message = ChannelMessage, b
	case mpls.ChannelIPv4, mpls.ChannelIPv6:
		return p.ip(b)
	default:
		return drop.UnknownChannel
	}
	return drop.None
}

func (p *Parsed) ip(b []byte) drop.Reason {
	switch {
	case len(b) > 0 && b[0]>>4 == 4:
		return p.ipv4(b)
	case len(b) > 0 && b[0]>>4 == 6:
		return p.ipv6(b)
	default:
		return drop.NotOAM
	}
}

func (p *Parsed) ipv4(b []byte) drop.Reason {
	const fragmentBits = 0x3fff
	if len(b) < ipv4HeaderLen {
		return drop.IPHeader
	}
	headerLen, total := int(b[0]&0xf)*4, int(binary.BigEndian.Uint16(b[2:]))
	switch {
	case headerLen < ipv4HeaderLen || total < headerLen || total > len(b) || checksum(sum(0, b[:headerLen])) != 0:
		return drop.IPHeader
	case b[9] != protoUDP || binary.BigEndian.Uint16(b[6:])&fragmentBits != 0:
		return drop.NotOAM
	}
	p.TTL = b[8]
	return p.udp(b[headerLen:total], b[12:20])
}

func (p *Parsed) ipv6(b []byte) drop.Reason {
	if len(b) < ipv6HeaderLen || ipv6HeaderLen+int(binary.BigEndian.Uint16(b[4:])) > len(b) {
		return drop.IPHeader
	}
	next, payload := b[6], b[ipv6HeaderLen:][:binary.BigEndian.Uint16(b[4:])]
	if next == protoHopByHop {
		if len(payload) < 8 || 8+8*int(payload[1]) > len(payload) {
			return drop.IPHeader
		}
		next, payload = payload[0], payload[8+8*int(payload[1]):]
	}
	if next != protoUDP {
		return drop.NotOAM
	}
	p.TTL = b[7]
	return p.udp(payload, b[8:40])
}

func (p *Parsed) udp(b, addresses []byte) drop.Reason {
	if len(b) < udpHeaderLen {
		return drop.UDPHeader
	}
	src, _ := netip.AddrFromSlice(addresses[:len(addresses)/2])
	dst, _ := netip.AddrFromSlice(addresses[len(addresses)/2:])
	p.Src = netip.AddrPortFrom(src, binary.BigEndian.Uint16(b))
	p.Dst = netip.AddrPortFrom(dst, binary.BigEndian.Uint16(b[2:]))
	switch {
	case p.Dst.Port() == bfd.PortSeamless || p.Src.Port() == bfd.PortSeamless:
		p.Kind = SBFDInUDP
	case p.Dst.Port() == bfd.PortSingleHop || p.Dst.Port() == bfd.PortMultihop:
		p.Kind = BFDInUDP
	case p.Dst.Port() == lspping.Port || p.Src.Port() == lspping.Port:
		p.Kind = Echo
	default:
		return drop.NotOAM
	}
	p.Message, p.Checksum = b[udpHeaderLen:], binary.BigEndian.Uint16(b[6:])
	length := int(binary.BigEndian.Uint16(b[4:]))
	if length < udpHeaderLen || length > len(b) {
		return drop.UDPHeader
	}
	return p.takePayload(b[:length], sum(0, addresses))
}
