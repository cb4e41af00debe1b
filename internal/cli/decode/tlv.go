package decode

import (
	"fmt"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

const nameFunctions = "OAM Functions"

// explainTLV returns the name and the content of one of e's TLVs.
func (e *echo) explainTLV(t lspping.TLV) (string, value) {
	switch t := t.(type) {
	case lspping.FECStack:
		return "Target FEC Stack", fecFields(t)
	case lspping.Pad:
		return "Pad", row{{"copy_to_reply", flag(t.Action == lspping.PadCopy)}, {"length", number(1 + len(t.Filler))}}
	case lspping.Vendor:
		return "Vendor Enterprise Number", number(t)
	case lspping.ErroredTLVs:
		return "Errored TLVs", listOf(t, rawFields)
	case lspping.ReplyTOS:
		return "Reply TOS Byte", number(t)
	case lspping.SourceID:
		return "Source Identifier", named(mpls.Node(t))
	case lspping.DestinationID:
		return "Destination Identifier", named(mpls.Node(t))
	case lspping.BFDDiscriminator:
		return "BFD Discriminator", number(t)
	case lspping.BFDReversePath:
		return "BFD Reverse Path", fecFields(lspping.FECStack(t))
	case lspping.Downstream:
		return explainDownstream(t)
	case lspping.Arrival:
		return "Interface and Label Stack", arrivalFields(t)
	case lspping.RawTLV:
		return e.explainRaw(t)
	default:
		return "unknown", text(fmt.Sprintf("%+v", t))
	}
}

func (e *echo) explainRaw(t lspping.RawTLV) (string, value) {
	switch {
	case t.Type == oamtlv.TypeRFC7759:
		return nameFunctions, functionsFields(oamtlv.RFC7759, t.Value)
	case t.Type != oamtlv.TypeDraft01:
		return "unknown", rawFields(t)
	case e.Type == lspping.Request || e.dialect == oamtlv.Draft01:
		return nameFunctions, functionsFields(oamtlv.Draft01, t.Value)
	}
	const name = "Reverse-path Target FEC Stack"
	stack, err := lspping.FindReversePath(&lspping.Message{TLVs: []lspping.TLV{t}})
	if err != nil {
		return name, unreadable(err, t.Value)
	}
	return name, fecFields(stack)
}

func fecFields(s lspping.FECStack) list {
	return listOf(s, func(f lspping.FEC) value { return named(f) })
}

func rawFields(t lspping.RawTLV) value {
	return row{{"type", number(t.Type)}, {"hex", opaque(t.Value)}}
}

func unreadable(err error, b []byte) value {
	return row{{"error", text(err.Error())}, {"hex", opaque(b)}}
}
