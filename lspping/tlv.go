package lspping

import (
	"bytes"
	"encoding/binary"

	"github.com/lspoam/lspoam/internal/tlv"
	"github.com/lspoam/lspoam/mpls"
)

// A TLVType is the type of a top-level TLV.
type TLVType uint16

const (
	typeFECStack         TLVType = 1
	typeLegacyDownstream TLVType = 2
	typePad              TLVType = 3
	typeVendor           TLVType = 5
	typeArrival          TLVType = 7
	typeErrored          TLVType = 9
	typeReplyTOS         TLVType = 10
	typeSourceID         TLVType = 13
	typeDestinationID    TLVType = 14
	typeBFDDiscriminator TLVType = 15
	typeReversePath      TLVType = 16
	typeDownstream       TLVType = 20
	typeBFDReversePath   TLVType = 16384
)

// A TLV is one of FECStack, Pad, Vendor, ErroredTLVs, ReplyTOS, SourceID,
// DestinationID, BFDDiscriminator, BFDReversePath, Downstream, Arrival and RawTLV.
type TLV interface {
	TLVType() TLVType
	appendValue(b []byte) []byte
}

// Find returns the first TLV of type T in m.
func Find[T TLV](m *Message) (T, bool) {
	for _, t := range m.TLVs {
		if found, ok := t.(T); ok {
			return found, true
		}
	}
	var none T
	return none, false
}

// A RawTLV is a TLV that this package does not interpret.
type RawTLV struct {
	Type  TLVType
	Value []byte
}

// TLVType implements TLV.
func (t RawTLV) TLVType() TLVType            { return t.Type }
func (t RawTLV) appendValue(b []byte) []byte { return append(b, t.Value...) }

// A PadAction says what becomes of a Pad TLV in the reply.
type PadAction uint8

// Pad actions.
const (
	PadDrop PadAction = 1
	PadCopy PadAction = 2
)

// Pad lengthens a message (RFC 8029 section 3.5).
type Pad struct {
	Action PadAction
	Filler []byte
}

// TLVType implements TLV.
func (Pad) TLVType() TLVType              { return typePad }
func (t Pad) appendValue(b []byte) []byte { return append(append(b, byte(t.Action)), t.Filler...) }

// Vendor is a private enterprise number (RFC 8029 section 3.6).
type Vendor uint32

// TLVType implements TLV.
func (Vendor) TLVType() TLVType              { return typeVendor }
func (t Vendor) appendValue(b []byte) []byte { return binary.BigEndian.AppendUint32(b, uint32(t)) }

// ErroredTLVs returns the TLVs that were not understood (RFC 8029 section 3.8).
type ErroredTLVs []RawTLV

// TLVType implements TLV.
func (ErroredTLVs) TLVType() TLVType { return typeErrored }

func (t ErroredTLVs) appendValue(b []byte) []byte {
	for _, raw := range t {
		b = tlv.Append(b, uint16(raw.Type), raw.Value)
	}
	return b
}

// ReplyTOS asks for a type-of-service byte on the reply (RFC 8029 section 3.9).
type ReplyTOS uint8

// TLVType implements TLV.
func (ReplyTOS) TLVType() TLVType              { return typeReplyTOS }
func (t ReplyTOS) appendValue(b []byte) []byte { return append(b, byte(t), 0, 0, 0) }

// SourceID names the sender of a message without IP (RFC 6426 section 2.2.2).
type SourceID mpls.Node

// TLVType implements TLV.
func (SourceID) TLVType() TLVType              { return typeSourceID }
func (t SourceID) appendValue(b []byte) []byte { return appendNode(b, mpls.Node(t)) }

// DestinationID names the node that a message is for (RFC 6426 section 2.2.3).
type DestinationID mpls.Node

// TLVType implements TLV.
func (DestinationID) TLVType() TLVType              { return typeDestinationID }
func (t DestinationID) appendValue(b []byte) []byte { return appendNode(b, mpls.Node(t)) }

// BFDDiscriminator is the sender's local discriminator (RFC 5884 section 6.1).
type BFDDiscriminator uint32

// TLVType implements TLV.
func (BFDDiscriminator) TLVType() TLVType { return typeBFDDiscriminator }

func (t BFDDiscriminator) appendValue(b []byte) []byte {
	return binary.BigEndian.AppendUint32(b, uint32(t))
}

func parseTLVs(b []byte) ([]TLV, error) {
	var tlvs []TLV
	err := tlv.ReadEach(b, func(typ uint16, r *tlv.Reader) error {
		t, err := readTLV(TLVType(typ), r)
		if err == nil {
			tlvs = append(tlvs, t)
		}
		return err
	})
	return tlvs, err
}

func readTLV(typ TLVType, r *tlv.Reader) (TLV, error) {
	switch typ {
	case typeFECStack:
		return parseFECStack(r.Rest())
	case typePad:
		return Pad{PadAction(r.Uint8()), bytes.Clone(r.Rest())}, nil
	case typeVendor:
		return Vendor(r.Uint32()), nil
	case typeErrored:
		var errored ErroredTLVs
		err := tlv.Each(r.Rest(), func(typ uint16, value []byte) error {
			errored = append(errored, RawTLV{TLVType(typ), bytes.Clone(value)})
			return nil
		})
		return errored, err
	case typeReplyTOS:
		return ReplyTOS(r.Uint8()), nil
	case typeSourceID:
		return SourceID(readNode(r)), nil
	case typeDestinationID:
		return DestinationID(readNode(r)), nil
	case typeBFDDiscriminator:
		return BFDDiscriminator(r.Uint32()), nil
	case typeBFDReversePath:
		stack, err := parseFECStack(r.Rest())
		return BFDReversePath(stack), err
	case typeDownstream, typeLegacyDownstream:
		return readDownstream(r, typ == typeLegacyDownstream)
	case typeArrival:
		return readArrival(r)
	default:
		return RawTLV{typ, bytes.Clone(r.Rest())}, nil
	}
}

func appendNode(b []byte, n mpls.Node) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(n.Global)), uint32(n.ID))
}

func readNode(r *tlv.Reader) mpls.Node {
	return mpls.Node{Global: mpls.GlobalID(r.Uint32()), ID: mpls.NodeID(r.Uint32())}
}
