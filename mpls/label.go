// Package mpls encodes label stacks (RFC 3032), the Generic Associated Channel
// (RFC 5586) and MPLS-TP identifiers (RFC 6370).
//
// Encoders append to the caller's buffer, and no parser of a header allocates.
package mpls

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
)

// ErrMalformed is wrapped by every error that a parser of bytes returns.
var ErrMalformed = errors.New("malformed MPLS header")

var errNoBottom = fmt.Errorf("%w: the label stack has no bottom", ErrMalformed)

// A Label is a 20-bit label value.
type Label uint32

// The special-purpose labels of RFC 3032 section 2.1, RFC 6790 and RFC 5586.
const (
	ExplicitNull     Label = 0
	RouterAlert      Label = 1
	ExplicitNullIPv6 Label = 2
	ImplicitNull     Label = 3
	EntropyIndicator Label = 7
	GAL              Label = 13
)

// MinLabel and MaxLabel bound the labels that a router may allocate.
const (
	MinLabel Label = 16
	MaxLabel Label = 1<<20 - 1
)

// ParseLabel reads a decimal number, "implicit-null" or "explicit-null".
func ParseLabel(s string) (Label, error) {
	switch s {
	case "implicit-null":
		return ImplicitNull, nil
	case "explicit-null":
		return ExplicitNull, nil
	}
	n, err := strconv.ParseUint(s, 10, 20)
	if err != nil {
		return 0, fmt.Errorf("%q is not a label; use a number up to %d, implicit-null or explicit-null", s, MaxLabel)
	}
	return Label(n), nil
}

// String returns the form that ParseLabel reads.
func (l Label) String() string {
	switch l {
	case ImplicitNull:
		return "implicit-null"
	case ExplicitNull:
		return "explicit-null"
	default:
		return strconv.FormatUint(uint64(l), 10)
	}
}

// IsExplicitNull reports whether l is the explicit null of either IP version.
func (l Label) IsExplicitNull() bool { return l == ExplicitNull || l == ExplicitNullIPv6 }

// AlwaysPopped reports whether every router pops l and carries on with what
// lies below it.
func (l Label) AlwaysPopped() bool { return l.IsExplicitNull() || l == RouterAlert }

// A TrafficClass is the 3-bit field of RFC 5462.
type TrafficClass uint8

// MaxTrafficClass is the highest traffic class.
const MaxTrafficClass TrafficClass = 7

// An Entry is a label stack entry (RFC 3032 section 2.1). Its bottom-of-stack
// bit follows from its place in a Stack.
type Entry struct {
	Label Label
	Class TrafficClass
	TTL   uint8
}

// A Stack is a label stack, top first.
type Stack []Entry

const bottomOfStack = 1 << 8

// Validate fails if l does not fit 20 bits.
func (l Label) Validate() error {
	if l > MaxLabel {
		return fmt.Errorf("the label %d is above %d", uint32(l), uint32(MaxLabel))
	}
	return nil
}

// Validate fails if the label or the traffic class does not fit its field.
func (e Entry) Validate() error {
	if e.Class > MaxTrafficClass {
		return fmt.Errorf("the traffic class %d is above %d", e.Class, MaxTrafficClass)
	}
	return e.Label.Validate()
}

// Validate fails unless ParseStack would read s back from what Append writes. So it
// fails for an empty stack, for which Append writes nothing.
func (s Stack) Validate() error {
	if len(s) == 0 {
		return errors.New("the label stack is empty")
	}
	for _, e := range s {
		if err := e.Validate(); err != nil {
			return err
		}
	}
	return nil
}

// Append appends the wire form of s to b. It checks nothing, and cuts a label or a class
// that is too large: call Validate first.
func (s Stack) Append(b []byte) []byte {
	for i, e := range s {
		word := uint32(e.Label)<<12 | uint32(e.Class&MaxTrafficClass)<<9 | uint32(e.TTL)
		if i == len(s)-1 {
			word |= bottomOfStack
		}
		b = binary.BigEndian.AppendUint32(b, word)
	}
	return b
}

// ParseStack appends to s the entries at the start of b, and returns them with
// the bytes that follow the bottom of the stack.
func ParseStack(s Stack, b []byte) (Stack, []byte, error) {
	for len(b) >= 4 {
		word := binary.BigEndian.Uint32(b)
		b = b[4:]
		s = append(s, Entry{Label: Label(word >> 12), Class: TrafficClass(word>>9) & MaxTrafficClass, TTL: uint8(word)})
		if word&bottomOfStack != 0 {
			return s, b, nil
		}
	}
	return s, nil, errNoBottom
}
