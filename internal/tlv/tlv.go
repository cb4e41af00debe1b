// Package tlv frames the type-length-value tuples of RFC 8029 section 3, which
// LSP Ping uses at every level of nesting.
package tlv

import (
	"encoding/binary"
	"fmt"
)

const (
	// HeaderLen is the size of the type and the length.
	HeaderLen = 4
	// MaxLen is the longest value.
	MaxLen = 1<<16 - 1
)

// Mandatory reports whether a receiver that does not know the type must say so.
func Mandatory(typ uint16) bool { return typ < 1<<15 }

// Padded rounds n up to the four-byte alignment of a value.
func Padded(n int) int { return (n + 3) &^ 3 }

// Append appends a tuple and its padding to b. The caller keeps the value within MaxLen.
func Append(b []byte, typ uint16, value []byte) []byte {
	b = binary.BigEndian.AppendUint16(b, typ)
	b = binary.BigEndian.AppendUint16(b, uint16(len(value)))
	b = append(b, value...)
	return append(b, make([]byte, Padded(len(value))-len(value))...)
}

// Begin appends the header of a tuple whose value the caller appends, before it calls End.
func Begin(b []byte, typ uint16) []byte { return append(b, byte(typ>>8), byte(typ), 0, 0) }

// End gives the tuple that begins at b[start] its length and its padding.
func End(b []byte, start int) ([]byte, error) {
	n := len(b) - start - HeaderLen
	if n > MaxLen {
		return nil, fmt.Errorf("it holds %d bytes; the most is %d", n, MaxLen)
	}
	binary.BigEndian.PutUint16(b[start+2:], uint16(n))
	return append(b, make([]byte, Padded(n)-n)...), nil
}

// Next splits the first tuple from b. The last tuple may lack its padding.
func Next(b []byte) (typ uint16, value, rest []byte, err error) {
	if len(b) < HeaderLen {
		return 0, nil, nil, fmt.Errorf("%d stray bytes where a TLV should start", len(b))
	}
	typ, n := binary.BigEndian.Uint16(b), int(binary.BigEndian.Uint16(b[2:]))
	b = b[HeaderLen:]
	if n > len(b) {
		return 0, nil, nil, fmt.Errorf("TLV %d has length %d, and %d bytes follow", typ, n, len(b))
	}
	return typ, b[:n], b[min(Padded(n), len(b)):], nil
}

// Each calls visit for each tuple in b, and stops at the first error.
func Each(b []byte, visit func(typ uint16, value []byte) error) error {
	for len(b) > 0 {
		typ, value, rest, err := Next(b)
		if err != nil {
			return err
		}
		if err := visit(typ, value); err != nil {
			return err
		}
		b = rest
	}
	return nil
}
