package oamlayers

import (
	"encoding/binary"
	"errors"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/lspoam/lspoam/mpls"
)

// This file holds the headers before a message that gopacket does not read.

// An ACH is an Associated Channel Header, after a GAL or in place of a pseudowire's
// control word (RFC 5586, RFC 4385).
type ACH struct {
	layers.BaseLayer
	Channel mpls.Channel
}

// LayerType implements gopacket.Layer.
func (*ACH) LayerType() gopacket.LayerType { return LayerTypeACH }

func decodeACH(b []byte, p gopacket.PacketBuilder) error {
	channel, rest, err := mpls.ParseACH(b)
	p.AddLayer(&ACH{split(b, len(b)-len(rest)), channel})
	return err
}

// An L2TP is the header of an L2TPv3 data message, with a sublayer whose V bit marks
// it as VCCV (RFC 5085 section 6.1).
type L2TP struct {
	layers.BaseLayer
	Session uint32
	Channel mpls.Channel
}

// LayerType implements gopacket.Layer.
func (*L2TP) LayerType() gopacket.LayerType { return LayerTypeL2TP }

const l2tpUDPHeaderLen = 4

// isL2TPv3Data reads the first word over UDP (RFC 3931 section 4.1.2.1).
func isL2TPv3Data(b []byte) bool {
	const control, version = 0x80, 3
	return len(b) >= l2tpUDPHeaderLen && b[0]&control == 0 && b[1]&0xf == version
}

// l2tpDecoder returns nil unless the message whose session ID is at that offset is
// VCCV. Only the two ends know the cookie's length, so it tries each.
func l2tpDecoder(b []byte, offset int) gopacket.Decoder {
	const sessionLen, sublayerLen, vBit = 4, 4, 0x8000
	for _, cookieLen := range [...]int{0, 4, 8} {
		end := offset + sessionLen + cookieLen + sublayerLen
		if len(b) <= end {
			break
		}
		session, sublayer := binary.BigEndian.Uint32(b[offset:]), b[end-sublayerLen:]
		channel := mpls.Channel(binary.BigEndian.Uint16(sublayer[2:]))
		if session != 0 && binary.BigEndian.Uint16(sublayer) == vBit && startsVCCV(channel, b[end:]) {
			return gopacket.DecodeFunc(func(b []byte, p gopacket.PacketBuilder) error {
				p.AddLayer(&L2TP{split(b, end), session, channel})
				return nil
			})
		}
	}
	return nil
}

func startsVCCV(c mpls.Channel, message []byte) bool {
	switch c {
	case mpls.ChannelBFD, mpls.ChannelSBFD:
		return hasBFDVersion(message)
	case mpls.ChannelIPv4:
		return message[0]>>4 == 4
	case mpls.ChannelIPv6:
		return message[0]>>4 == 6
	default:
		return false
	}
}

// decodeL2TP reads a message over IP.
func decodeL2TP(b []byte, p gopacket.PacketBuilder) error {
	if decoder := l2tpDecoder(b, 0); decoder != nil {
		return decoder.Decode(b, p)
	}
	return errors.New("not an L2TPv3 message with the V bit")
}

func decodeLabels(b []byte, p gopacket.PacketBuilder) error {
	const entryLen = 4
	stack, _, err := mpls.ParseStack(nil, b)
	if err != nil {
		return err
	}
	for i, e := range stack {
		p.AddLayer(&layers.MPLS{
			BaseLayer: split(b[i*entryLen:], entryLen),
			Label:     uint32(e.Label), TrafficClass: uint8(e.Class), StackBottom: i == len(stack)-1, TTL: e.TTL,
		})
	}
	return nil
}

// decodeLinuxSLL2 gives the layer of version 1, which has all fields but the interface.
func decodeLinuxSLL2(b []byte, p gopacket.PacketBuilder) error {
	const addrOffset, headerLen = 12, 20
	if len(b) < headerLen {
		return errors.New("shorter than a Linux cooked header")
	}
	l := &layers.LinuxSLL{
		BaseLayer:    split(b, headerLen),
		EthernetType: layers.EthernetType(binary.BigEndian.Uint16(b)),
		AddrType:     binary.BigEndian.Uint16(b[8:]),
		PacketType:   layers.LinuxSLLPacketType(b[10]),
		AddrLen:      uint16(b[11]),
		Addr:         b[addrOffset:min(addrOffset+int(b[11]), headerLen)],
	}
	p.AddLayer(l)
	p.SetLinkLayer(l)
	return nil
}

func split(b []byte, n int) layers.BaseLayer {
	return layers.BaseLayer{Contents: b[:n], Payload: b[n:]}
}
