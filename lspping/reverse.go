package lspping

import (
	"fmt"
	"slices"
)

// ReversePath returns the Reverse-path Target FEC Stack TLV of a reply (RFC 6426
// section 3.4.2). It is a RawTLV because an older draft gave its type another
// meaning, and only the sender of the request knows which applies. It checks nothing: call
// s.Validate first.
func ReversePath(s FECStack) RawTLV { return RawTLV{typeReversePath, s.appendValue(nil)} }

// FindReversePath returns the FECs of the reply to a request with
// ValidateReverse, or none if it names none.
func FindReversePath(m *Message) (FECStack, error) {
	for _, t := range m.TLVs {
		if raw, ok := t.(RawTLV); ok && raw.Type == typeReversePath {
			stack, err := parseFECStack(raw.Value)
			if err != nil {
				return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
			}
			return stack, nil
		}
	}
	return nil, nil
}

// BFDReversePath names the LSP that the egress is to send its BFD packets on (RFC 9612).
// With no FEC, it leaves that to the egress.
type BFDReversePath FECStack

// maxReversePath is the default limit of RFC 9612 section 3.1.
const maxReversePath = 128

// TLVType implements TLV.
func (BFDReversePath) TLVType() TLVType              { return typeBFDReversePath }
func (t BFDReversePath) appendValue(b []byte) []byte { return FECStack(t).appendValue(b) }

// IsMulticast reports whether it holds a FEC of a multipoint LSP, which it must not.
func (t BFDReversePath) IsMulticast() bool {
	const first, last = 17, 20 // P2MP in RSVP-TE, for each IP version; P2MP and MP2MP in LDP
	return slices.ContainsFunc(t, func(f FEC) bool { return f.subType() >= first && f.subType() <= last })
}
