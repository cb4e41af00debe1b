// Package oamlayers finds MPLS OAM messages in captured frames, as gopacket layers.
// EchoRequest goes the other way, and builds a whole packet.
//
// A packet that Decoder decodes has gopacket's own layers for the link, VLANs,
// labels, IP and UDP, and this package's for the rest. What is not OAM ends in a
// gopacket.Payload, so a customer's frame on a pseudowire is never opened. A damaged
// message keeps its layer, with what could be read, and the packet's ErrorLayer says
// what is wrong.
//
// Importing the package does not change how gopacket's own decoders work.
package oamlayers

import (
	"fmt"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

const (
	// linkTypeLinuxSLL2 is 276 as gopacket reports it, which keeps only the low byte.
	linkTypeLinuxSLL2 layers.LinkType = 276 & 0xff
	// linkTypeRawDLT is what some systems write in place of layers.LinkTypeRaw.
	linkTypeRawDLT layers.LinkType = 12
)

// Decoder returns the decoder for a capture's link type, or an error if that is
// not Ethernet, Linux cooked (version 1 or 2), PPP or raw IP.
func Decoder(link layers.LinkType) (gopacket.Decoder, error) {
	var first gopacket.Decoder
	switch link {
	case layers.LinkTypeEthernet:
		first = layers.LayerTypeEthernet
	case layers.LinkTypeLinuxSLL:
		first = layers.LayerTypeLinuxSLL
	case linkTypeLinuxSLL2:
		first = gopacket.DecodeFunc(decodeLinuxSLL2)
	case layers.LinkTypePPP, layers.LinkTypePPP_HDLC:
		first = layers.LayerTypePPP
	case layers.LinkTypeRaw, linkTypeRawDLT, layers.LinkTypeIPv4, layers.LinkTypeIPv6:
		first = layers.LinkTypeRaw
	default:
		return nil, fmt.Errorf("link type %d is not Ethernet, Linux cooked, PPP or raw IP", uint8(link))
	}
	return gopacket.DecodeFunc(func(data []byte, p gopacket.PacketBuilder) error {
		w := decodeState{PacketBuilder: p}
		return w.run(first, data)
	}), nil
}

// A decodeState follows one packet through its layers, and chooses the decoder for each.
// Otherwise gopacket would choose from tables that the whole program shares.
type decodeState struct {
	gopacket.PacketBuilder
	last gopacket.Layer

	tunnelled  bool  // labels or L2TPv3 have been passed
	associated bool  // an associated channel header has been passed
	damage     error // of the headers around the message
}

func (w *decodeState) AddLayer(l gopacket.Layer) {
	w.last = l
	w.PacketBuilder.AddLayer(l)
}

func (*decodeState) NextDecoder(gopacket.Decoder) error { return nil }

func (w *decodeState) run(decoder gopacket.Decoder, data []byte) error {
	for decoder != nil {
		if err := decoder.Decode(data, w); err != nil {
			return w.explain(err)
		}
		decoder, data = w.next(), w.last.LayerPayload()
	}
	if isMessage(w.last) {
		return w.damage
	}
	if len(data) == 0 {
		return nil
	}
	return gopacket.DecodePayload.Decode(data, w)
}

// explain reports an error in the outer headers first, because it is the cause of any error in
// the message.
func (w *decodeState) explain(err error) error {
	if w.damage != nil {
		return w.damage
	}
	return err
}
