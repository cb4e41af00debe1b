package lspping

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/internal/tlv"
)

// A MultipathType is an encoding of RFC 8029 section 3.4.1.1.
type MultipathType uint8

// Multipath types.
const (
	AddressList   MultipathType = 2
	AddressRanges MultipathType = 4
	AddressMask   MultipathType = 8
	LabelMask     MultipathType = 9
	// AddressesAndLabels is of RFC 8012. See MultipathSections.
	AddressesAndLabels MultipathType = 10
)

// Multipath is the set of destination addresses, or of labels, that take a packet one
// of several equal-cost ways. The zero value says nothing.
type Multipath struct {
	Type        MultipathType
	Information []byte
}

// Validate fails if m has too much information, or has some and no type. The latter is what
// MaskOf, LabelMaskOf and MultipathSections.Multipath return for a set that they cannot
// encode. Message.Append fails likewise.
func (m Multipath) Validate() error {
	switch n := len(m.Information); {
	case m.Type == 0 && n > 0:
		return errors.New("the multipath information has no type, or is of a set that cannot be encoded")
	case n > tlv.MaxLen:
		return fmt.Errorf("the multipath information has %d bytes; the most is %d", n, tlv.MaxLen)
	}
	return nil
}

func unfitMultipath() Multipath { return Multipath{Information: []byte{0}} }

// MaskOf returns the shortest AddressMask that holds the addresses, or AddressRanges if they
// differ beyond their last byte. There must be one at least, and all of one IP version.
// Otherwise the result fails Validate.
func MaskOf(addresses []netip.Addr) Multipath {
	unlikeFirst := func(a netip.Addr) bool { return !a.IsValid() || a.Is4() != addresses[0].Is4() }
	if len(addresses) == 0 || slices.ContainsFunc(addresses, unlikeFirst) {
		return unfitMultipath()
	}
	block, _ := addresses[0].Prefix(addresses[0].BitLen() - 8)
	if slices.ContainsFunc(addresses, func(a netip.Addr) bool { return !block.Contains(a.WithZone("")) }) {
		return rangesOf(addresses)
	}
	base, size := addresses[0].AsSlice(), 32
	last := len(base) - 1
	for _, a := range addresses {
		for int(a.AsSlice()[last]^base[last]) >= size {
			size *= 2
		}
	}
	base[last] &^= byte(size - 1)
	mask := make([]byte, size/8)
	for _, a := range addresses {
		bit := a.AsSlice()[last] - base[last]
		mask[bit/8] |= 0x80 >> (bit % 8)
	}
	return Multipath{AddressMask, append(base, mask...)}
}

func rangesOf(addresses []netip.Addr) Multipath {
	m := Multipath{Type: AddressRanges}
	sorted := slices.Compact(slices.SortedFunc(slices.Values(addresses), netip.Addr.Compare))
	for i, a := range sorted {
		if i == 0 || sorted[i-1].Next() != a {
			m.Information = appendAddr(m.Information, a)
		}
		if i == len(sorted)-1 || a.Next() != sorted[i+1] {
			m.Information = appendAddr(m.Information, a)
		}
	}
	return m
}

// Has reports whether the set holds an address.
func (m Multipath) Has(a netip.Addr) bool {
	if sections, ok := m.Sections(); ok {
		m = sections.Addresses
	}
	address, info := a.AsSlice(), m.Information
	n := len(address)
	if n == 0 || len(info) < n {
		return false
	}
	switch m.Type {
	case AddressList:
		return slices.ContainsFunc(slices.Collect(slices.Chunk(info, n)), func(b []byte) bool { return bytes.Equal(b, address) })
	case AddressRanges:
		return slices.ContainsFunc(slices.Collect(slices.Chunk(info, 2*n)), func(b []byte) bool {
			return len(b) == 2*n && bytes.Compare(b[:n], address) <= 0 && bytes.Compare(address, b[n:]) <= 0
		})
	case AddressMask:
		bit, mask := binary.BigEndian.Uint32(address[n-4:])-binary.BigEndian.Uint32(info[n-4:]), info[n:]
		return bytes.Equal(address[:n-4], info[:n-4]) && maskHas(mask, bit)
	default:
		return false
	}
}

func maskHas(mask []byte, bit uint32) bool {
	return bit/8 < uint32(len(mask)) && mask[bit/8]&(0x80>>(bit%8)) != 0
}

// appendTo appends the type, the length, a reserved byte and the information.
func (m Multipath) appendTo(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(append(b, byte(m.Type)), uint16(len(m.Information)))
	return append(append(b, 0), m.Information...)
}

// read never takes more bytes than the value has. The reader reports a wrong length.
func (m *Multipath) read(r *tlv.Reader, length uint16) {
	if length > 0 {
		m.Information = bytes.Clone(r.Bytes(min(int(length), r.Len())))
	}
	if m.Type == 0 { // there is none, whatever follows
		m.Information = nil
	}
}
