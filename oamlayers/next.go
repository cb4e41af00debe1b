package oamlayers

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// This file tells OAM from other traffic.

const (
	etherTypeOldQinQ layers.EthernetType = 0x9100
	protocolL2TP     layers.IPProtocol   = 115

	portL2TP      = 1701 // RFC 3931
	portMPLS      = 6635 // RFC 7510
	portMicroBFD  = 6784 // RFC 7130
	firstUserPort = 1024

	udpHeaderLen = 8
)

// next returns the decoder of the last layer's payload, or nil if no OAM is in it.
func (w *decodeState) next() gopacket.Decoder {
	switch l := w.last.(type) {
	case *layers.Ethernet:
		return afterLink(l.EthernetType)
	case *layers.Dot1Q:
		return afterLink(l.Type)
	case *layers.LinuxSLL:
		return afterLink(l.EthernetType)
	case *layers.PPP:
		return afterPPP(l.PPPType)
	case *layers.MPLS:
		return w.afterLabels(l)
	case *layers.IPv4:
		if l.FragOffset != 0 {
			return nil
		}
		w.verifyChecksums(frame.IPv4, l)
		return w.afterIP(l.Protocol)
	case *layers.IPv6:
		w.verifyChecksums(frame.IPv6, l)
		return w.afterIP(l.NextHeader)
	case *layers.IPv6HopByHop:
		return w.afterIP(l.NextHeader)
	case *layers.IPv6Destination:
		return w.afterIP(l.NextHeader)
	case *layers.UDP:
		return w.afterUDP(l)
	case *L2TP:
		w.tunnelled, w.associated = true, true
		return inChannel(l.Channel)
	case *ACH:
		w.associated = true
		return inChannel(l.Channel)
	default:
		return nil
	}
}

func afterLink(t layers.EthernetType) gopacket.Decoder {
	switch t {
	case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ, etherTypeOldQinQ:
		return layers.LayerTypeDot1Q
	case layers.EthernetTypeMPLSUnicast, layers.EthernetTypeMPLSMulticast:
		return gopacket.DecodeFunc(decodeLabels)
	case layers.EthernetTypeIPv4, layers.EthernetTypeIPv6:
		return t
	default:
		return nil
	}
}

func afterPPP(t layers.PPPType) gopacket.Decoder {
	switch t {
	case layers.PPPTypeMPLSUnicast, layers.PPPTypeMPLSMulticast:
		return gopacket.DecodeFunc(decodeLabels)
	case layers.PPPTypeIPv4, layers.PPPTypeIPv6:
		return t
	default:
		return nil
	}
}

// afterLabels goes by the first nibble (RFC 4385). Without a control word that may
// be the start of a customer's MAC address, so without a GAL the whole ACH must be known.
func (w *decodeState) afterLabels(bottom *layers.MPLS) gopacket.Decoder {
	w.tunnelled = true
	b := bottom.Payload
	channel, _, err := mpls.ParseACH(b)
	switch {
	case mpls.Label(bottom.Label) == mpls.GAL, err == nil && b[1] == 0 && inChannel(channel) != nil:
		return LayerTypeACH
	case len(b) > 0 && b[0]>>4 == 4:
		return layers.LayerTypeIPv4
	case len(b) > 0 && b[0]>>4 == 6:
		return layers.LayerTypeIPv6
	default:
		return nil
	}
}

func inChannel(c mpls.Channel) gopacket.Decoder {
	switch c {
	case mpls.ChannelBFD, mpls.ChannelCC:
		return LayerTypeBFD
	case mpls.ChannelCV:
		return gopacket.DecodeFunc(decodeCV)
	case mpls.ChannelSBFD:
		return gopacket.DecodeFunc(decodeSBFD)
	case mpls.ChannelEcho:
		return gopacket.DecodeFunc(decodePaddedEcho)
	case mpls.ChannelFault:
		return LayerTypeFault
	case mpls.ChannelDirectLoss, mpls.ChannelInferredLoss:
		return LayerTypeLoss
	case mpls.ChannelDelay:
		return LayerTypeDelay
	case mpls.ChannelIPv4:
		return layers.LayerTypeIPv4
	case mpls.ChannelIPv6:
		return layers.LayerTypeIPv6
	default:
		return nil
	}
}

func (w *decodeState) afterIP(p layers.IPProtocol) gopacket.Decoder {
	switch {
	case p == layers.IPProtocolUDP, p == layers.IPProtocolIPv6Destination:
		return p
	case w.associated && (p == layers.IPProtocolICMPv4 || p == layers.IPProtocolICMPv6): // RFC 5085 section 5.2.1
		return p
	case p == layers.IPProtocolMPLSInIP:
		return gopacket.DecodeFunc(decodeLabels)
	case p == protocolL2TP:
		return l2tpDecoder(w.last.LayerPayload(), 0)
	default:
		return nil
	}
}

// verifyChecksums looks only inside a tunnel. Outside one, a capture often has
// checksums that the network card has yet to fill in.
func (w *decodeState) verifyChecksums(version frame.Protocol, ip gopacket.Layer) {
	if !w.tunnelled {
		return
	}
	var parsed frame.Parsed
	switch parsed.Parse(&frame.Frame{Protocol: version, Data: slices.Concat(ip.LayerContents(), ip.LayerPayload())}) {
	case drop.IPHeader:
		w.damage = errors.New("its IP header has a wrong length or checksum")
	case drop.UDPChecksum:
		w.damage = errors.New("its UDP checksum is wrong")
	default:
		w.damage = nil
	}
}

func (w *decodeState) afterUDP(udp *layers.UDP) gopacket.Decoder {
	if sent := int(udp.Length) - udpHeaderLen; sent > len(udp.Payload) {
		w.damage = fmt.Errorf("the frame holds only %d of its %d bytes", len(udp.Payload), sent)
	}
	// Any client may happen to draw an OAM port for itself. So a message from such a
	// port, or from a well-known service to it, must also look like OAM.
	src, dst := udp.SrcPort, udp.DstPort
	toServer := src >= firstUserPort
	switch {
	case dst == portMPLS:
		return gopacket.DecodeFunc(decodeLabels)
	case dst == bfd.PortSeamless && toServer, (src == bfd.PortSeamless || dst == bfd.PortSeamless) && resemblesBFD(udp):
		return gopacket.DecodeFunc(decodeSBFD)
	case (dst == bfd.PortSingleHop || dst == bfd.PortMultihop || dst == portMicroBFD) && (toServer || resemblesBFD(udp)):
		return LayerTypeBFD
	case dst == lspping.Port && toServer, (src == lspping.Port || dst == lspping.Port) && resemblesEcho(udp.Payload):
		return LayerTypeEcho
	case (src == portL2TP || dst == portL2TP) && isL2TPv3Data(udp.Payload):
		return l2tpDecoder(udp.Payload, l2tpUDPHeaderLen)
	default:
		return nil
	}
}

func hasBFDVersion(b []byte) bool { return len(b) > 0 && b[0]>>5 == bfd.Version }

func resemblesBFD(udp *layers.UDP) bool {
	b := udp.Payload
	return hasBFDVersion(b) && len(b) > 3 && int(b[3]) == int(udp.Length)-udpHeaderLen
}

func resemblesEcho(b []byte) bool {
	const version = 1
	return len(b) > 4 && binary.BigEndian.Uint16(b) == version &&
		(lspping.MessageType(b[4]) == lspping.Request || lspping.MessageType(b[4]) == lspping.Reply)
}
