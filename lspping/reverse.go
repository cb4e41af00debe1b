package lspping

import "fmt"

// ReversePath returns the Reverse-path Target FEC Stack TLV of a reply (RFC 6426
// section 3.4.2). It is a RawTLV because an older draft gave its type another
// meaning, and only the sender of the request knows which applies.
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
