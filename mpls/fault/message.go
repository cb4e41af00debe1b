// Package fault encodes the fault management messages of RFC 6427, and keeps the
// state of their sender and their receiver. The caller supplies the time, and
// adds the associated channel header.
package fault

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/lspoam/lspoam/mpls"
)

// ErrMalformed is wrapped by every error that Parse returns.
var ErrMalformed = errors.New("malformed fault management message")

// A Type is the condition that a message reports.
type Type uint8

// Message types.
const (
	AIS Type = 1 // alarm indication signal
	LKR Type = 2 // lock report
)

func (t Type) String() string {
	switch t {
	case AIS:
		return "AIS"
	case LKR:
		return "LKR"
	default:
		return fmt.Sprintf("fault message type %d", uint8(t))
	}
}

// MinRefresh and MaxRefresh bound the Refresh Timer, which is in whole seconds.
const (
	MinRefresh = time.Second
	MaxRefresh = 20 * time.Second
)

const (
	version   = 1
	headerLen = 5

	flagLinkDown = 0x2
	flagRemoved  = 0x1

	typeIFID, ifIDLen       = 1, 8
	typeGlobal, globalIDLen = 2, 4
)

// A Message is a fault management message (section 4).
type Message struct {
	Type     Type
	LinkDown bool // L; AIS only
	Removed  bool // R
	Refresh  time.Duration
	// Interface and Global are zero when their TLVs are absent.
	Interface mpls.IFID
	Global    mpls.GlobalID
}

// Validate fails unless Parse would read m back from what Append writes.
func (m *Message) Validate() error {
	switch {
	case m.Type != AIS && m.Type != LKR:
		return fmt.Errorf("%v is neither AIS nor LKR", m.Type)
	case m.LinkDown && m.Type != AIS:
		return errors.New("only AIS has the flag LinkDown")
	case m.Refresh < MinRefresh || m.Refresh > MaxRefresh || m.Refresh%time.Second != 0:
		return fmt.Errorf("the refresh timer is %v; it must be whole seconds from %v to %v", m.Refresh, MinRefresh, MaxRefresh)
	}
	return nil
}

// Append appends the wire form of m to b. It checks nothing: call Validate first.
func (m *Message) Append(b []byte) []byte {
	var flags byte
	if m.LinkDown && m.Type == AIS {
		flags |= flagLinkDown
	}
	if m.Removed {
		flags |= flagRemoved
	}
	var tlvs []byte
	if m.Interface != (mpls.IFID{}) {
		tlvs = binary.BigEndian.AppendUint32(append(tlvs, typeIFID, ifIDLen), uint32(m.Interface.Node))
		tlvs = binary.BigEndian.AppendUint32(tlvs, m.Interface.Number)
	}
	if m.Global != 0 {
		tlvs = binary.BigEndian.AppendUint32(append(tlvs, typeGlobal, globalIDLen), uint32(m.Global))
	}
	return append(append(b, version<<4, byte(m.Type), flags, byte(m.Refresh/time.Second), byte(len(tlvs))), tlvs...)
}

// Parse reads a message. It fails for each that section 5.3 says to ignore.
func Parse(b []byte) (Message, error) {
	if len(b) < headerLen || len(b) < headerLen+int(b[4]) {
		return Message{}, fmt.Errorf("%w: it is cut short", ErrMalformed)
	}
	m := Message{Type: Type(b[1]), Removed: b[2]&flagRemoved != 0, Refresh: time.Duration(b[3]) * time.Second}
	m.LinkDown = m.Type == AIS && b[2]&flagLinkDown != 0
	switch {
	case b[0]>>4 != version:
		return Message{}, fmt.Errorf("%w: version %d", ErrMalformed, b[0]>>4)
	case m.Type != AIS && m.Type != LKR:
		return Message{}, fmt.Errorf("%w: type %d", ErrMalformed, b[1])
	case m.Refresh < MinRefresh || m.Refresh > MaxRefresh:
		return Message{}, fmt.Errorf("%w: a refresh timer of %v", ErrMalformed, m.Refresh)
	}
	for tlvs := b[headerLen:][:b[4]]; len(tlvs) > 0; tlvs = tlvs[2+int(tlvs[1]):] {
		if len(tlvs) < 2 || len(tlvs) < 2+int(tlvs[1]) {
			return Message{}, fmt.Errorf("%w: a TLV is cut short", ErrMalformed)
		}
		switch typ, value := tlvs[0], tlvs[2:][:tlvs[1]]; {
		case typ == typeIFID && len(value) == ifIDLen:
			m.Interface = mpls.IFID{Node: mpls.NodeID(binary.BigEndian.Uint32(value)), Number: binary.BigEndian.Uint32(value[4:])}
		case typ == typeGlobal && len(value) == globalIDLen:
			m.Global = mpls.GlobalID(binary.BigEndian.Uint32(value))
		case typ == typeIFID, typ == typeGlobal:
			return Message{}, fmt.Errorf("%w: TLV %d has length %d", ErrMalformed, typ, len(value))
		}
	}
	return m, nil
}
