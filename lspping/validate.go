package lspping

import (
	"math"
	"slices"

	"github.com/lspoam/lspoam/internal/tlv"
	"github.com/lspoam/lspoam/mpls"
)

// Inspect is step 1 of RFC 8029 section 4.4 for a request that parsed. It
// returns zero for a good request, Malformed, or NotUnderstood with the TLVs to
// return. The caller interprets the RawTLVs whose types it names.
func Inspect(m *Message, understood ...TLVType) (ReturnCode, ErroredTLVs) {
	var errored ErroredTLVs
	count := make(map[TLVType]int)
	for _, t := range m.TLVs {
		count[t.TLVType()]++
		switch t := t.(type) {
		case RawTLV:
			if tlv.Mandatory(uint16(t.Type)) && !slices.Contains(understood, t.Type) {
				errored = append(errored, t)
			}
		case BFDReversePath:
			if _, ok := Find[BFDDiscriminator](m); !ok || len(t) > maxReversePath {
				return Malformed, nil
			}
		case Downstream:
			if !t.Multipath.suitsRequest() {
				return Malformed, nil
			}
		case FECStack:
			if slices.ContainsFunc(t, isUnknownMandatory) {
				errored = append(errored, RawTLV{typeFECStack, t.appendValue(nil)})
			} else if len(t.Known()) == 0 {
				return Malformed, nil
			}
		}
	}
	switch {
	case count[typeFECStack] != 1, count[typeSourceID] > 1, count[typeDestinationID] > 1,
		count[typeDownstream]+count[typeLegacyDownstream] > 1, count[typeBFDReversePath] > 1:
		return Malformed, nil
	case len(errored) > 0:
		return NotUnderstood, errored
	default:
		return 0, nil
	}
}

func isUnknownMandatory(f FEC) bool {
	unknown, ok := f.(UnknownFEC)
	return ok && tlv.Mandatory(unknown.Type)
}

// Known returns s without its UnknownFECs.
func (s FECStack) Known() FECStack {
	return slices.DeleteFunc(slices.Clone(s), func(f FEC) bool {
		_, unknown := f.(UnknownFEC)
		return unknown
	})
}

// Bindings is what an egress has told its upstream neighbours.
type Bindings interface {
	// Terminates reports whether the node allocated the label, and pops it.
	Terminates(mpls.Label) bool
	// Labels returns the labels that the node bound to the FEC.
	Labels(FEC) []mpls.Label
}

// Validate is steps 3 to 6 of RFC 8029 section 4.4 at an egress. received is the
// stack that the request came under, without any GAL (RFC 6426 section 3.7) or flow label.
//
// The RFC's step 3 starts Label-L at implicit null even for a labelled request,
// which would fail every FEC that has a real label. As step 6 implies, each FEC
// is checked here against the label at its own depth.
//
// A FEC that IsEntropy is not checked. The hop before may have popped an entropy label
// (RFC 6790 section 4.4), and a router may have replaced it (RFC 8012 section 8.4).
func Validate(fecs FECStack, received mpls.Stack, b Bindings) Result {
	var labels []mpls.Label
	indicated := false
	for i := 0; i < len(received); i++ {
		switch l := received[i].Label; {
		case l == mpls.EntropyIndicator:
			indicated = true
			i++ // past the entropy label
		case l.AlwaysPopped() || b.Terminates(l):
			labels = append(labels, l)
		default:
			return atDepth(NoLabelEntry, len(received)-i)
		}
	}
	if len(fecs) == 0 {
		return Result{Code: Malformed}
	}
	if _, hidden := fecs[0].(Nil); hidden && !IsEntropy(fecs[0]) || fecs.Bottom() == nil {
		return atDepth(Egress, 1) // section 4.4.1: validation is skipped
	}
	if fecs.EndsInEntropy() && !IsPseudowire(fecs.Bottom()) && !indicated && len(labels) > 0 {
		labels = labels[:len(labels)-1] // it stands for the label of a pseudowire
	}
	top := len(fecs) - slices.IndexFunc(fecs, func(f FEC) bool { return !IsEntropy(f) })
	for depth := 1; ; depth++ {
		if IsEntropy(fecs[len(fecs)-depth]) {
			continue
		}
		label := mpls.ImplicitNull
		if len(labels) > 0 {
			label = labels[len(labels)-1]
		}
		code, consumed := checkFEC(fecs[len(fecs)-depth], label, b)
		if consumed {
			labels = labels[:len(labels)-1]
		}
		if code != Egress || depth == top || len(labels) == 0 { // any FEC above has ended upstream
			return atDepth(code, depth)
		}
	}
}

// checkFEC is section 4.4.1. A FEC bound to implicit null consumes no label.
func checkFEC(f FEC, label mpls.Label, b Bindings) (code ReturnCode, consumed bool) {
	if _, isNil := f.(Nil); isNil {
		if label.AlwaysPopped() {
			return Egress, true
		}
		return WrongLabel, false
	}
	bound := b.Labels(f)
	switch {
	case len(bound) == 0:
		return Unbound(f, b), false
	case label.IsExplicitNull() && slices.ContainsFunc(bound, mpls.Label.IsExplicitNull),
		label != mpls.ImplicitNull && slices.Contains(bound, label):
		return Egress, true
	case slices.Contains(bound, mpls.ImplicitNull):
		return Egress, false
	default:
		return WrongLabel, false
	}
}

// Unbound returns the code for a FEC to which the node bound no label (RFC 8029 section
// 4.4.1, RFC 8287 section 7.4).
func Unbound(f FEC, b Bindings) ReturnCode {
	switch f := f.(type) {
	case AdjacencySID:
		return WrongInterface
	case PrefixSID:
		if len(b.Labels(PrefixSID{Prefix: f.Prefix})) > 0 { // by another IGP
			return WrongLabel
		}
	}
	return NoMapping
}

func atDepth(code ReturnCode, depth int) Result {
	return Result{code, uint8(min(depth, math.MaxUint8))}
}
