package mpls

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/lspoam/lspoam/internal/tlv"
)

// A MEPID names one end of a section, an LSP or a pseudowire (RFC 6370 section
// 7.2). Every MEPID is comparable, and ParseMEPID reads back what String returns.
type MEPID interface {
	fmt.Stringer
	// At returns the node at which that end is.
	At() Node
	value() (typ uint16, value []byte)
}

// The types of RFC 6428 section 3.5.
const (
	mepSection = iota
	mepLSP
	mepPW
)

// A SectionMEPID names one end of a link.
type SectionMEPID struct {
	Node      Node
	Interface uint32
}

// An LSPMEPID names one end of an LSP or an SPME.
type LSPMEPID struct {
	Node   Node
	Tunnel uint16
	LSP    uint16
}

// A PWMEPID names one end of a pseudowire. AGI holds up to 255 opaque bytes.
type PWMEPID struct {
	Node    Node
	AC      uint32
	AGIType uint8
	AGI     string
}

// An UnknownMEPID is of a type that RFC 6428 does not define. Its text is for
// people only. Value holds opaque bytes.
type UnknownMEPID struct {
	Type  uint16
	Value string
}

// At implements MEPID.
func (m SectionMEPID) At() Node { return m.Node }

// At implements MEPID.
func (m LSPMEPID) At() Node { return m.Node }

// At implements MEPID.
func (m PWMEPID) At() Node { return m.Node }

// At implements MEPID, with the zero Node.
func (UnknownMEPID) At() Node { return Node{} }

func (m SectionMEPID) String() string { return fmt.Sprintf("section:%s::%d", m.Node, m.Interface) }
func (m LSPMEPID) String() string     { return fmt.Sprintf("%s::%d::%d", m.Node, m.Tunnel, m.LSP) }
func (m UnknownMEPID) String() string {
	return fmt.Sprintf("unknown:type=%d,value=%x", m.Type, m.Value)
}

func (m PWMEPID) String() string {
	return fmt.Sprintf("pw:%s::%d,agi=%d:%x", m.Node, m.AC, m.AGIType, m.AGI)
}

func mepValue(n Node, word uint32) []byte {
	b := binary.BigEndian.AppendUint32(nil, uint32(n.Global))
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(n.ID)), word)
}

func (m SectionMEPID) value() (uint16, []byte) { return mepSection, mepValue(m.Node, m.Interface) }
func (m UnknownMEPID) value() (uint16, []byte) { return m.Type, []byte(m.Value) }

func (m LSPMEPID) value() (uint16, []byte) {
	return mepLSP, mepValue(m.Node, uint32(m.Tunnel)<<16|uint32(m.LSP))
}

func (m PWMEPID) value() (uint16, []byte) {
	return mepPW, append(append(mepValue(m.Node, m.AC), m.AGIType, byte(len(m.AGI))), m.AGI...)
}

// AppendSourceMEP appends the Source MEP-ID TLV of RFC 6428 section 3.5 to b.
// Unlike a TLV of LSP Ping, it has no padding. It checks nothing: call ValidateMEPID first.
func AppendSourceMEP(b []byte, m MEPID) []byte {
	typ, value := m.value()
	b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, typ), uint16(len(value)))
	return append(b, value...)
}

// ValidateMEPID fails unless ParseSourceMEP would read m back from what AppendSourceMEP writes.
func ValidateMEPID(m MEPID) error {
	if m == nil {
		return errors.New("the MEP-ID is nil")
	}
	if pw, ok := m.(PWMEPID); ok && len(pw.AGI) > math.MaxUint8 {
		return fmt.Errorf("the AGI has %d bytes; the most is %d", len(pw.AGI), math.MaxUint8)
	}
	if _, value := m.value(); len(value) > tlv.MaxLen {
		return fmt.Errorf("the MEP-ID has %d bytes; the most is %d", len(value), tlv.MaxLen)
	}
	got, err := ParseSourceMEP(AppendSourceMEP(nil, m))
	switch {
	case err != nil:
		return fmt.Errorf("the MEP-ID %v would read as padding", m)
	case got.String() != m.String():
		return fmt.Errorf("the MEP-ID %v would read as %v", m, got)
	}
	return nil
}

var errNoMEP = fmt.Errorf("%w: no whole Source MEP-ID TLV", ErrMalformed)

// CutSourceMEP returns the bytes of the Source MEP-ID TLV at the start of b. It
// does not allocate, and two MEP-IDs are equal if their bytes are. Four zeros
// are no TLV: they are how Ethernet pads a CV packet that lacks one.
func CutSourceMEP(b []byte) ([]byte, error) {
	if len(b) < tlv.HeaderLen || binary.BigEndian.Uint32(b) == 0 || len(b) < tlv.HeaderLen+int(binary.BigEndian.Uint16(b[2:])) {
		return nil, errNoMEP
	}
	return b[:tlv.HeaderLen+int(binary.BigEndian.Uint16(b[2:]))], nil
}

// ParseSourceMEP reads the Source MEP-ID TLV at the start of b. A value that does
// not fit its type is an UnknownMEPID.
func ParseSourceMEP(b []byte) (MEPID, error) {
	b, err := CutSourceMEP(b)
	if err != nil {
		return nil, err
	}
	typ, r := binary.BigEndian.Uint16(b), tlv.NewReader(b[tlv.HeaderLen:])
	node, word := Node{GlobalID(r.Uint32()), NodeID(r.Uint32())}, r.Uint32()
	var m MEPID
	switch typ {
	case mepSection:
		m = SectionMEPID{node, word}
	case mepLSP:
		m = LSPMEPID{node, uint16(word >> 16), uint16(word)}
	case mepPW:
		m = PWMEPID{node, word, r.Uint8(), string(r.Bytes(int(r.Uint8())))}
	}
	if m == nil || len(AppendSourceMEP(nil, m)) != len(b) {
		return UnknownMEPID{typ, string(b[tlv.HeaderLen:])}, nil
	}
	return m, nil
}

// ParseMEPID reads GLOBAL::NODE::TUNNEL::LSP, section:GLOBAL::NODE::INTERFACE or
// pw:GLOBAL::NODE::AC,agi=TYPE:HEX.
func ParseMEPID(s string) (MEPID, error) {
	var p mepParser
	var m MEPID
	switch kind, rest, _ := strings.Cut(s, ":"); kind {
	case "section":
		node, numbers := p.split(rest, 1)
		m = SectionMEPID{node, uint32(p.number(numbers[0], 32))}
	case "pw":
		rest, agi, _ := strings.Cut(rest, ",agi=")
		node, numbers := p.split(rest, 1)
		typ, digits, _ := strings.Cut(agi, ":")
		value, err := hex.DecodeString(digits)
		p.failed = p.failed || err != nil || len(value) > math.MaxUint8
		m = PWMEPID{node, uint32(p.number(numbers[0], 32)), uint8(p.number(typ, 8)), string(value)}
	default:
		node, numbers := p.split(s, 2)
		m = LSPMEPID{node, uint16(p.number(numbers[0], 16)), uint16(p.number(numbers[1], 16))}
	}
	if p.failed {
		return nil, fmt.Errorf("%q is not a MEP-ID: %w", s, errMEPForms)
	}
	return m, nil
}

var errMEPForms = errors.New("write GLOBAL::NODE::TUNNEL::LSP, section:GLOBAL::NODE::INTERFACE or pw:GLOBAL::NODE::AC,agi=TYPE:HEX")

type mepParser struct{ failed bool }

// split returns the node at the start of s, and the n fields that must follow it.
func (p *mepParser) split(s string, n int) (Node, []string) {
	fields := strings.Split(s, "::")
	if len(fields) != 2+n {
		p.failed, fields = true, make([]string, 2+n)
	}
	id, err := ParseNodeID(fields[1])
	p.failed = p.failed || err != nil
	return Node{GlobalID(p.number(fields[0], 32)), id}, fields[2:]
}

func (p *mepParser) number(s string, bits int) uint64 {
	n, err := strconv.ParseUint(s, 10, bits)
	p.failed = p.failed || err != nil
	return n
}
