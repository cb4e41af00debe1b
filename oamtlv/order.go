package oamtlv

import (
	"cmp"
	"slices"

	"github.com/lspoam/lspoam/internal/tlv"
)

// A subType names a sub-TLV. parent is the type of the sub-TLV that holds it, or zero.
type subType struct{ parent, typ uint16 }

// A check may refuse a request for what one of its sub-TLVs says.
type check struct {
	rfc, draft subType
	run        func() *Refusal
}

// listSubTypes returns the sub-TLVs of a value that Decode accepts, from first to last.
func listSubTypes(d Dialect, value []byte) (list []subType) {
	const flagsLen = 4
	afterFlags := func(b []byte) []byte { return b[min(flagsLen, len(b)):] }
	// Decode reports the errors. Here an error only ends the list.
	_ = tlv.Each(afterFlags(value), func(parent uint16, body []byte) error {
		var inner []byte
		switch {
		case d == Draft01 && parent == draftMEPID && len(body) == mepIDLen:
			return nil // it shares its type with delay
		case d == Draft01 && parent == draftBFD:
			inner = fixAuthLength(afterFlags(body))
		case d == RFC7759 && (parent == rfcBFD || parent == rfcPM):
			inner = afterFlags(body)
		}
		list = append(list, subType{typ: parent})
		return tlv.Each(inner, func(typ uint16, _ []byte) error {
			list = append(list, subType{parent, typ})
			return nil
		})
	})
	return list
}

// inRequestOrder sorts checks by the place of their sub-TLVs in a request's value. A check whose
// sub-TLV is absent runs after all those that are listed before it in checks.
func inRequestOrder(checks []check, d Dialect, value []byte) []check {
	places := make(map[subType]int)
	for place, sub := range listSubTypes(d, value) {
		places[sub] = place // of a sub-TLV that is repeated, the last counts
	}
	subOf := func(c check) subType {
		if d == Draft01 {
			return c.draft
		}
		return c.rfc
	}
	latest := 0
	for _, c := range checks {
		place, present := places[subOf(c)]
		if !present {
			places[subOf(c)] = latest
		}
		latest = max(latest, place)
	}
	return slices.SortedStableFunc(slices.Values(checks), func(a, b check) int { return cmp.Compare(places[subOf(a)], places[subOf(b)]) })
}
