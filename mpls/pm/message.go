// Package pm encodes the loss and delay measurement messages of RFC 6374, and
// turns responses into results. The caller supplies the time and the counts, and
// adds the associated channel header.
package pm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/lspoam/lspoam/internal/tlv"
	"github.com/lspoam/lspoam/mpls"
)

var (
	// ErrMalformed is wrapped by every error that a parser returns.
	ErrMalformed = errors.New("malformed measurement message")
	// ErrNoHeader means a message too short to be answered.
	ErrNoHeader = fmt.Errorf("%w: shorter than its header", ErrMalformed)
	// ErrVersion means a version other than 0.
	ErrVersion = fmt.Errorf("%w: unknown version", ErrMalformed)
)

const (
	headerLen = 12
	lossLen   = headerLen + 8 + 4*8
	delayLen  = headerLen + 4*8

	flagResponse = 0x8
	flagPerClass = 0x4
	flagExtended = 0x80
	flagOctets   = 0x40

	dsBits = 6
)

// A SessionID names a measurement. It has 26 bits.
type SessionID uint32

// MaxSessionID is the highest SessionID.
const MaxSessionID SessionID = 1<<26 - 1

// A Header is what loss and delay messages have in common (section 3.1).
type Header struct {
	Response bool // R
	PerClass bool // T
	Code     Code
	Session  SessionID
	DS       DSCP
	TLVs     []TLV
}

// A DSCP is a Differentiated Services Code Point.
type DSCP uint8

// ClassSelector returns the code point that stands for a traffic class.
func ClassSelector(c mpls.TrafficClass) DSCP { return DSCP(c) << 3 }

// Class returns the traffic class that the code point stands for.
func (d DSCP) Class() mpls.TrafficClass { return mpls.TrafficClass(d>>3) & mpls.MaxTrafficClass }

// A Loss is a direct or inferred loss measurement message (section 3.1).
type Loss struct {
	Header
	Extended bool // X
	Octets   bool // B
	Format   Format
	Origin   Timestamp
	// Counters are Counter 1 to Counter 4.
	Counters [4]uint64
}

// A Delay is a delay measurement message (section 3.2).
type Delay struct {
	Header
	Querier, Responder, Preferred Format // QTF, RTF and RPTF
	// Timestamps are Timestamp 1 to Timestamp 4.
	Timestamps [4]Timestamp
}

// A TLVType is the type of a TLV object (section 3.5).
type TLVType uint8

const (
	typePadCopy       TLVType = 0
	typeQueryInterval TLVType = 2
	firstOptional     TLVType = 128
)

// A TLV is a TLV object. Its value has at most 255 bytes.
type TLV struct {
	Type  TLVType
	Value []byte
}

// QueryInterval returns the value of the Session Query Interval object, if there is one.
func (h *Header) QueryInterval() (time.Duration, bool) {
	for _, t := range h.TLVs {
		if t.Type == typeQueryInterval && len(t.Value) == 4 {
			return time.Duration(binary.BigEndian.Uint32(t.Value)) * time.Millisecond, true
		}
	}
	return 0, false
}

func bitIf(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}

// append writes a whole message. formats is the start of its second word.
func (h *Header) append(b []byte, formats [2]byte, fields ...uint64) []byte {
	start := len(b)
	b = append(b, bitIf(h.Response, flagResponse)|bitIf(h.PerClass, flagPerClass), byte(h.Code), 0, 0, formats[0], formats[1], 0, 0)
	b = binary.BigEndian.AppendUint32(b, uint32(h.Session)<<dsBits|uint32(h.DS)&(1<<dsBits-1))
	for _, field := range fields {
		b = binary.BigEndian.AppendUint64(b, field)
	}
	for _, t := range h.TLVs {
		b = append(append(b, byte(t.Type), byte(len(t.Value))), t.Value...)
	}
	binary.BigEndian.PutUint16(b[start+2:], uint16(len(b)-start))
	return b
}

// Append appends the wire form of m to b. It checks nothing: call Validate first.
func (m *Loss) Append(b []byte) []byte {
	formats := [2]byte{bitIf(m.Extended, flagExtended) | bitIf(m.Octets, flagOctets) | byte(m.Format)}
	return m.append(b, formats, uint64(m.Origin), m.Counters[0], m.Counters[1], m.Counters[2], m.Counters[3])
}

// Append appends the wire form of m to b. It checks nothing: call Validate first.
func (m *Delay) Append(b []byte) []byte {
	formats, t := [2]byte{byte(m.Querier)<<4 | byte(m.Responder), byte(m.Preferred) << 4}, &m.Timestamps
	return m.append(b, formats, uint64(t[0]), uint64(t[1]), uint64(t[2]), uint64(t[3]))
}

// Validate fails unless ParseLoss would read m back from what Append writes.
func (m *Loss) Validate() error { return m.validate(lossLen, m.Format) }

// Validate fails unless ParseDelay would read m back from what Append writes.
func (m *Delay) Validate() error { return m.validate(delayLen, m.Querier, m.Responder, m.Preferred) }

func (h *Header) validate(length int, formats ...Format) error {
	for _, f := range formats {
		if f > 0xf {
			return fmt.Errorf("%v does not fit four bits", f)
		}
	}
	for _, t := range h.TLVs {
		if len(t.Value) > math.MaxUint8 {
			return fmt.Errorf("TLV %d holds %d bytes; the most is %d", t.Type, len(t.Value), math.MaxUint8)
		}
		length += 2 + len(t.Value)
	}
	switch {
	case h.Session > MaxSessionID:
		return fmt.Errorf("the session identifier %d is above %d", h.Session, MaxSessionID)
	case h.DS >= 1<<dsBits:
		return fmt.Errorf("the DSCP %d does not fit six bits", h.DS)
	case length > math.MaxUint16:
		return fmt.Errorf("the message has %d bytes; the most is %d", length, math.MaxUint16)
	}
	return nil
}

// parse fills in h, and returns the second word and a reader of the fields.
func (h *Header) parse(b []byte, fixedLen int) (formats []byte, fields *tlv.Reader, err error) {
	r := tlv.NewReader(b)
	first, code, length, formats, session := r.Uint8(), r.Uint8(), int(r.Uint16()), r.Bytes(4), r.Uint32()
	*h = Header{
		Response: first&flagResponse != 0, PerClass: first&flagPerClass != 0, Code: Code(code),
		Session: SessionID(session >> dsBits), DS: DSCP(session & (1<<dsBits - 1)),
	}
	switch {
	case len(b) < headerLen:
		return formats, r, ErrNoHeader
	case first>>4 != 0:
		return formats, r, ErrVersion
	case length < fixedLen || length > len(b):
		return formats, r, fmt.Errorf("%w: its length is %d, of %d bytes", ErrMalformed, length, len(b))
	}
	for tlvs := b[fixedLen:length]; len(tlvs) > 0; tlvs = tlvs[2+int(tlvs[1]):] {
		if len(tlvs) < 2 || len(tlvs) < 2+int(tlvs[1]) {
			return formats, r, fmt.Errorf("%w: a TLV is cut short", ErrMalformed)
		}
		h.TLVs = append(h.TLVs, TLV{TLVType(tlvs[0]), tlvs[2:][:tlvs[1]]})
	}
	return formats, r, nil
}

// ParseLoss reads a loss message, whose TLVs point into b. With any error but
// ErrNoHeader the result still holds enough to be answered.
func ParseLoss(b []byte) (m Loss, err error) {
	formats, r, err := m.parse(b, lossLen)
	m.Extended, m.Octets, m.Format = formats[0]&flagExtended != 0, formats[0]&flagOctets != 0, Format(formats[0]&0xf)
	m.Origin = Timestamp(r.Uint64())
	for i := range m.Counters {
		m.Counters[i] = r.Uint64()
	}
	return m, err
}

// ParseDelay is ParseLoss for a delay message.
func ParseDelay(b []byte) (m Delay, err error) {
	formats, r, err := m.parse(b, delayLen)
	m.Querier, m.Responder, m.Preferred = Format(formats[0]>>4), Format(formats[0]&0xf), Format(formats[1]>>4)
	for i := range m.Timestamps {
		m.Timestamps[i] = Timestamp(r.Uint64())
	}
	return m, err
}
