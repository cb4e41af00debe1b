package lspping

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/lspoam/lspoam/mpls"
)

// This file holds what RFC 8012 adds for entropy labels and flow labels.

// EntropyLabel stands for an entropy label, or for a pseudowire's flow label (RFC 8012
// section 4). Above an entropy label, a Nil FEC stands for its indicator.
type EntropyLabel struct{ Label mpls.Label }

func (f EntropyLabel) String() string { return fmt.Sprintf("entropy:%d", uint32(f.Label)) }

func (EntropyLabel) subType() uint16 { return subEntropyLabel }

func (f EntropyLabel) appendValue(b []byte) []byte { return Nil(f).appendValue(b) }

// IsEntropy reports whether f stands for an entropy label, its indicator, or a flow label.
func IsEntropy(f FEC) bool {
	_, isLabel := f.(EntropyLabel)
	return isLabel || f == Nil{mpls.EntropyIndicator}
}

// EndsInEntropy reports whether the last FEC of s is an EntropyLabel with no indicator above it.
// It stands for a flow label, or for the label of a pseudowire that has none (RFC 8012 section 3).
func (s FECStack) EndsInEntropy() bool {
	if len(s) < 2 {
		return false
	}
	_, isLabel := s[len(s)-1].(EntropyLabel)
	return isLabel && !IsEntropy(s[len(s)-2])
}

// IsPseudowire reports whether f is the FEC of a pseudowire.
func IsPseudowire(f FEC) bool {
	switch f.(type) {
	case L2VPN, PWID, GeneralizedPW, StaticPW:
		return true
	default:
		return false
	}
}

// LabelMaskOf returns the shortest LabelMask that holds the labels. There must be one at
// least, each must fit 20 bits, and the mask must fit a TLV. Otherwise the result fails Validate.
func LabelMaskOf(labels []mpls.Label) Multipath {
	if len(labels) == 0 || slices.Max(labels) > mpls.MaxLabel {
		return unfitMultipath()
	}
	size := mpls.Label(32)
	for _, l := range labels {
		for l^labels[0] >= size {
			size *= 2
		}
	}
	base, mask := labels[0]&^(size-1), make([]byte, size/8)
	for _, l := range labels {
		mask[(l-base)/8] |= 0x80 >> ((l - base) % 8)
	}
	return Multipath{LabelMask, append(binary.BigEndian.AppendUint32(nil, uint32(base)), mask...)}
}

// HasLabel reports whether the set holds a label.
func (m Multipath) HasLabel(l mpls.Label) bool {
	if sections, ok := m.Sections(); ok {
		m = sections.Labels
	}
	if m.Type != LabelMask || len(m.Information) < 4 {
		return false
	}
	return maskHas(m.Information[4:], uint32(l)-binary.BigEndian.Uint32(m.Information))
}

// MultipathSections is the content of the type AddressesAndLabels (RFC 8012 section 6). A
// section that is omitted is zero.
type MultipathSections struct {
	Addresses, Labels Multipath
	// Associated has the entropy label that the router pushes for each address or label.
	Associated []mpls.Label
}

// associatedLen is the size of an associated label, which fills the first 20 bits.
const associatedLen = 3

func (s MultipathSections) hasKnownTypes() bool {
	return slices.Contains([]MultipathType{0, AddressList, AddressRanges, AddressMask}, s.Addresses.Type) &&
		(s.Labels.Type == 0 || s.Labels.Type == LabelMask)
}

// Multipath encodes the sections. If Sections would not read them back, the result fails Validate.
func (s MultipathSections) Multipath() Multipath {
	if !s.hasKnownTypes() || s.Addresses.Validate() != nil || s.Labels.Validate() != nil ||
		len(s.Associated) > 0 && slices.Max(s.Associated) > mpls.MaxLabel {
		return unfitMultipath()
	}
	b := s.Labels.appendTo(s.Addresses.appendTo(nil))
	b = binary.BigEndian.AppendUint32(b, uint32(associatedLen*len(s.Associated))<<16)
	for _, l := range s.Associated {
		b = append(b, byte(l>>12), byte(l>>4), byte(l<<4))
	}
	return Multipath{AddressesAndLabels, b}
}

// Sections decodes the type AddressesAndLabels. It reports false for another type, and for
// one that is malformed.
func (m Multipath) Sections() (s MultipathSections, ok bool) {
	if m.Type != AddressesAndLabels {
		return s, false
	}
	rest := m.Information
	for _, section := range []*Multipath{&s.Addresses, &s.Labels} {
		if len(rest) < 4 {
			return MultipathSections{}, false
		}
		end := 4 + int(binary.BigEndian.Uint16(rest[1:]))
		if end > len(rest) {
			return MultipathSections{}, false
		}
		if rest[0] != 0 {
			*section = Multipath{MultipathType(rest[0]), rest[4:end]}
		}
		rest = rest[end:]
	}
	if len(rest) < 4 {
		return MultipathSections{}, false
	}
	length, rest := int(binary.BigEndian.Uint16(rest)), rest[4:]
	if length > len(rest) || length%associatedLen != 0 || !s.hasKnownTypes() {
		return MultipathSections{}, false
	}
	for b := range slices.Chunk(rest[:length], associatedLen) {
		s.Associated = append(s.Associated, mpls.Label(b[0])<<12|mpls.Label(b[1])<<4|mpls.Label(b[2])>>4)
	}
	return s, true
}

// suitsRequest is the check of RFC 8012 section 8.
func (m Multipath) suitsRequest() bool {
	s, ok := m.Sections()
	return m.Type != AddressesAndLabels || ok && len(s.Addresses.Information) > 0 && len(s.Associated) == 0
}
