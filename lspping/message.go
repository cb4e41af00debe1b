// Package lspping encodes MPLS echo requests and replies (RFC 8029, with the
// TLVs of RFC 5884, RFC 6426, RFC 8287 and RFC 9612), and
// validates a request as its receiver must.
//
// It handles the echo message alone. The caller adds the associated channel header, or
// the labels and the IP and UDP headers, as oamlayers.EchoRequest does.
package lspping

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/tlv"
)

// Port is the UDP port of LSP Ping.
const Port = 3503

const (
	version   = 1
	headerLen = 32
)

var (
	// ErrMalformed is wrapped by every error that a parser of bytes returns.
	ErrMalformed = errors.New("malformed echo message")
	// ErrNoHeader means a message too short to be answered.
	ErrNoHeader = fmt.Errorf("%w: shorter than its header", ErrMalformed)
)

// A MessageType tells a request from a reply.
type MessageType uint8

// Message types.
const (
	Request MessageType = 1
	Reply   MessageType = 2
)

// Flags is the Global Flags field.
type Flags uint16

// Global flags.
const (
	ValidateFEC      Flags = 1 << 0 // V
	OnlyIfTTLExpired Flags = 1 << 1 // T
	ValidateReverse  Flags = 1 << 2 // R
)

// A ReplyMode says how a request is to be answered.
type ReplyMode uint8

// Reply modes. RFC 9570 retires ReplyRouterAlert; older routers may ask for it.
const (
	ReplyNone           ReplyMode = 1
	ReplyUDP            ReplyMode = 2
	ReplyRouterAlert    ReplyMode = 3
	ReplyControlChannel ReplyMode = 4
)

func (m ReplyMode) String() string {
	switch m {
	case ReplyNone:
		return "none"
	case ReplyUDP:
		return "udp"
	case ReplyRouterAlert:
		return "router-alert"
	case ReplyControlChannel:
		return "control-channel"
	default:
		return fmt.Sprintf("reply mode %d", uint8(m))
	}
}

// A Timestamp is meant to be in the 64-bit NTP format. Some routers put Unix
// time there, so it is kept as it came.
type Timestamp uint64

// NewTimestamp returns t in the NTP format.
func NewTimestamp(t time.Time) Timestamp {
	const secondsFrom1900To1970 = 2208988800
	fraction := uint64(t.Nanosecond()) << 32 / uint64(time.Second)
	return Timestamp(uint64(t.Unix()+secondsFrom1900To1970)<<32 | fraction)
}

// A Message is an echo request or reply (RFC 8029 section 3).
type Message struct {
	Flags     Flags
	Type      MessageType
	ReplyMode ReplyMode
	Result    Result
	Handle    uint32
	Sequence  uint32
	Sent      Timestamp
	Received  Timestamp
	TLVs      []TLV
}

// Append appends the wire form of m to b. It fails for a value that is missing or does
// not fit its field, and for whatever else Parse would reject. It leaves out the zone of an
// address, and the fields that the form of a Downstream or an Interface does not have.
func (m *Message) Append(b []byte) ([]byte, error) {
	const usualLen = 128
	if b == nil {
		b = make([]byte, 0, usualLen)
	}
	b = binary.BigEndian.AppendUint16(b, version)
	b = binary.BigEndian.AppendUint16(b, uint16(m.Flags))
	b = append(b, byte(m.Type), byte(m.ReplyMode), byte(m.Result.Code), m.Result.Subcode)
	b = binary.BigEndian.AppendUint32(b, m.Handle)
	b = binary.BigEndian.AppendUint32(b, m.Sequence)
	b = binary.BigEndian.AppendUint64(b, uint64(m.Sent))
	b = binary.BigEndian.AppendUint64(b, uint64(m.Received))
	for i, t := range m.TLVs {
		if t == nil {
			return nil, fmt.Errorf("TLVs[%d] is nil", i)
		}
		start, err := len(b), check(t)
		if err == nil {
			b, err = tlv.End(t.appendValue(tlv.Begin(b, uint16(t.TLVType()))), start)
		}
		if err != nil {
			return nil, fmt.Errorf("TLV %d: %w", t.TLVType(), err)
		}
	}
	return b, nil
}

// Parse reads a message. The result shares no memory with b.
//
// With any error but ErrNoHeader the result still holds the header, so that the
// request can be answered with Malformed.
func Parse(b []byte) (Message, error) {
	if len(b) < headerLen {
		return Message{}, ErrNoHeader
	}
	m := Message{
		Flags:     Flags(binary.BigEndian.Uint16(b[2:])),
		Type:      MessageType(b[4]),
		ReplyMode: ReplyMode(b[5]),
		Result:    Result{ReturnCode(b[6]), b[7]},
		Handle:    binary.BigEndian.Uint32(b[8:]),
		Sequence:  binary.BigEndian.Uint32(b[12:]),
		Sent:      Timestamp(binary.BigEndian.Uint64(b[16:])),
		Received:  Timestamp(binary.BigEndian.Uint64(b[24:])),
	}
	if v := binary.BigEndian.Uint16(b); v != version {
		return m, fmt.Errorf("%w: version %d", ErrMalformed, v)
	}
	tlvs, err := parseTLVs(b[headerLen:])
	if err != nil {
		return m, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	m.TLVs = tlvs
	return m, nil
}

// Answer returns the reply to the request m (RFC 8029 section 4.5), holding
// tlvs and any Pad TLV that asks to be copied.
func (m *Message) Answer(r Result, received time.Time, tlvs ...TLV) Message {
	reply := Message{
		Type: Reply, ReplyMode: m.ReplyMode, Result: r,
		Handle: m.Handle, Sequence: m.Sequence,
		Sent: m.Sent, Received: NewTimestamp(received),
		TLVs: slices.Clip(tlvs),
	}
	if pad, ok := Find[Pad](m); ok && pad.Action == PadCopy {
		reply.TLVs = append(reply.TLVs, pad)
	}
	return reply
}
