package frame

import (
	"encoding/binary"
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
)

func (p *Parsed) routedBFD(f *Frame, src, dst netip.AddrPort, message []byte) {
	p.Src, p.Dst, p.TTL, p.Routed, p.Interface = src, dst, f.TTL, true, f.Interface
	p.Kind, p.Message = BFDInUDP, message
	if src.Port() == bfd.PortSeamless {
		p.Kind = SBFDInUDP
	}
}

// tapped makes the checks that the kernel makes only for a UDP socket.
func (p *Parsed) tapped(f *Frame) drop.Reason {
	b := f.Data
	if len(b) < udpHeaderLen {
		return drop.UDPHeader
	}
	src, dst := f.Peer.Addr(), f.Local.Addr()
	p.routedBFD(f, netip.AddrPortFrom(src, binary.BigEndian.Uint16(b)), netip.AddrPortFrom(dst, binary.BigEndian.Uint16(b[2:])), b[udpHeaderLen:])
	p.Checksum = binary.BigEndian.Uint16(b[6:])
	length := int(binary.BigEndian.Uint16(b[4:]))
	if length < udpHeaderLen || length > len(b) {
		return drop.UDPHeader
	}
	return p.takePayload(b[:length], sumAddress(sumAddress(0, src), dst))
}

func sumAddress(acc uint64, a netip.Addr) uint64 {
	b := a.As16()
	if a.Is4() {
		return sum(acc, b[12:])
	}
	return sum(acc, b[:])
}
