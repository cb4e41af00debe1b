package pm

import (
	"encoding/binary"
	"errors"
	"time"
)

// Judge returns the code for a query as far as the query itself decides it.
// parsed is the error of its parser, and least the responder's shortest interval.
// Out-of-band responses and loopback are not offered.
func (h *Header) Judge(parsed error, least time.Duration) Code {
	switch {
	case errors.Is(parsed, ErrVersion):
		return UnsupportedVersion
	case parsed != nil:
		return InvalidMessage
	case h.Code != InBand:
		return UnsupportedControlCode
	}
	for _, t := range h.TLVs {
		if t.Type < firstOptional && t.Type != typePadCopy && t.Type != typeQueryInterval {
			return UnsupportedTLV
		}
	}
	if interval, _ := h.QueryInterval(); interval != 0 && interval < least {
		return UnsupportedInterval
	}
	return Success
}

func (h *Header) answer(code Code, least time.Duration) Header {
	response := Header{Response: true, PerClass: h.PerClass, Code: code, Session: h.Session, DS: h.DS}
	for _, t := range h.TLVs {
		if t.Type == typePadCopy {
			response.TLVs = append(response.TLVs, t)
		}
	}
	if interval, asked := h.QueryInterval(); asked && interval < least { // section 3.5.4
		response.TLVs = append(response.TLVs, TLV{typeQueryInterval, binary.BigEndian.AppendUint32(nil, uint32(least.Milliseconds()))})
	}
	return response
}

// Answer returns the response to the query m (section 4.2.4). received and sent
// are the responder's counts, and least is as for Judge.
func (m *Loss) Answer(code Code, least time.Duration, received, sent uint64) Loss {
	response := *m
	response.Header, response.Counters = m.answer(code, least), [4]uint64{sent, 0, m.Counters[0], received}
	return response
}

// Answer returns the response to the query m (section 4.3.3), in the querier's
// format if that holds a time.
func (m *Delay) Answer(code Code, least time.Duration, c Clock, received, sent time.Time) Delay {
	f := PTP
	if m.Querier.IsTime() {
		f = m.Querier
	}
	response := Delay{
		Header: m.answer(code, least), Querier: m.Querier, Responder: f, Preferred: PTP,
		Timestamps: [4]Timestamp{c.Stamp(f, sent), 0, m.Timestamps[0], c.Stamp(f, received)},
	}
	response.PerClass = true
	return response
}
