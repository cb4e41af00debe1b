package oamlayers

import (
	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/lspoam/lspoam/internal/tlv"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// An Echo is an LSP Ping request or reply.
type Echo struct {
	layers.BaseLayer
	Message lspping.Message
}

// LayerType implements gopacket.Layer.
func (*Echo) LayerType() gopacket.LayerType { return LayerTypeEcho }

// Dialect returns the richest dialect in which the message bootstraps BFD, for
// oamtlv.Find and oamtlv.Decode. In a reply, type 16 may also be a Reverse-path Target
// FEC Stack. Dialect goes by its structure; a caller that has the request should
// take that one's dialect.
func (e *Echo) Dialect() oamtlv.Dialect {
	m := &e.Message
	if _, ok := oamtlv.Find(oamtlv.RFC7759, m); ok {
		return oamtlv.RFC7759
	}
	// The draft starts with its flags, where a FEC has the zero high byte of its type.
	if raw, ok := oamtlv.Find(oamtlv.Draft01, m); ok && (m.Type == lspping.Request || len(raw.Value) > 0 && raw.Value[0] != 0) {
		return oamtlv.Draft01
	}
	if _, ok := lspping.Find[lspping.BFDDiscriminator](m); ok {
		return oamtlv.RFC5884
	}
	return oamtlv.None
}

func decodeEcho(b []byte, p gopacket.PacketBuilder) error {
	m, err := lspping.Parse(b)
	p.AddLayer(&Echo{split(b, len(b)), m})
	return err
}

// decodePaddedEcho reads a message without IP, which has no length. One without
// TLVs is so short that Ethernet pads it.
func decodePaddedEcho(b []byte, p gopacket.PacketBuilder) error {
	return decodeEcho(tlv.TrimLinkPadding(b), p)
}
