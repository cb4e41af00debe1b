package tlv

import (
	"encoding/binary"
	"fmt"
)

// A Reader takes big-endian fields from a value. Past the end it returns zeros, so a parser
// can read every field without checks. ReadEach checks the length afterwards.
type Reader struct {
	value []byte
	taken int
}

// NewReader returns a Reader at the start of value.
func NewReader(value []byte) *Reader { return &Reader{value: value} }

// Len returns the length of the whole value.
func (r *Reader) Len() int { return len(r.value) }

// Bytes takes n bytes.
func (r *Reader) Bytes(n int) []byte {
	r.taken += n
	if r.taken > len(r.value) {
		return make([]byte, n)
	}
	return r.value[r.taken-n : r.taken]
}

// Rest takes all that is left.
func (r *Reader) Rest() []byte { return r.Bytes(max(len(r.value)-r.taken, 0)) }

// Uint8 takes one byte.
func (r *Reader) Uint8() uint8 { return r.Bytes(1)[0] }

// Uint16 takes two bytes.
func (r *Reader) Uint16() uint16 { return binary.BigEndian.Uint16(r.Bytes(2)) }

// Uint32 takes four bytes.
func (r *Reader) Uint32() uint32 { return binary.BigEndian.Uint32(r.Bytes(4)) }

// Uint64 takes eight bytes.
func (r *Reader) Uint64() uint64 { return binary.BigEndian.Uint64(r.Bytes(8)) }

// ReadEach calls read for each tuple in b, and checks that it took the whole
// value. It allows a length that counts the padding.
func ReadEach(b []byte, read func(typ uint16, r *Reader) error) error {
	return Each(b, func(typ uint16, value []byte) error {
		r := NewReader(value)
		if err := read(typ, r); err != nil {
			return err
		}
		if n := len(value); n != r.taken && n != Padded(r.taken) {
			return fmt.Errorf("TLV %d has length %d, not %d", typ, n, r.taken)
		}
		return nil
	})
}
