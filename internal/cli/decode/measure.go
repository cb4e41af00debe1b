package decode

import (
	"fmt"
	"time"

	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
)

// This file explains the messages of RFC 6374.

type lossMessage struct {
	pm.Loss
	channel  mpls.Channel
	captured time.Time
}

func (lossMessage) protocol() protocol           { return protocolLoss }
func (m lossMessage) summary() summary           { return measurementSummary(m.channel, &m.Header) }
func (m lossMessage) identity(r *route) identity { return measurementIdentity(r, &m.Header) }

func (m lossMessage) fields() group {
	return append(headerFields(&m.Header), group{
		{"extended_counters", flag(m.Extended)}, {"octets", flag(m.Octets)},
		{"origin_format", named(m.Format)}, {"origin", timestamp(m.Format, m.Origin, m.captured)},
		{"counters", listOf(m.Counters[:], func(c uint64) value { return counter(c) })},
	}...)
}

type delayMessage struct {
	pm.Delay
	captured time.Time
}

func (delayMessage) protocol() protocol           { return protocolDelay }
func (m delayMessage) summary() summary           { return measurementSummary(mpls.ChannelDelay, &m.Header) }
func (m delayMessage) identity(r *route) identity { return measurementIdentity(r, &m.Header) }

func (m delayMessage) fields() group {
	// A response moves the query's two timestamps to the end (section 3.2).
	formats := [...]pm.Format{m.Querier, m.Responder, m.Querier, m.Responder}
	if m.Response {
		formats[0], formats[1] = m.Responder, m.Querier
	}
	var timestamps list
	for i, t := range m.Timestamps {
		timestamps = append(timestamps, timestamp(formats[i], t, m.captured))
	}
	return append(headerFields(&m.Header), group{
		{"querier_format", named(m.Querier)}, {"responder_format", named(m.Responder)}, {"preferred_format", named(m.Preferred)},
		{"timestamps", timestamps},
	}...)
}

// outbound returns the delay of the query, which is off by the difference of the two clocks.
func (m delayMessage) outbound() (time.Duration, bool) {
	var c pm.Clock
	sent, received := c.Time(m.Querier, m.Timestamps[2], m.captured), c.Time(m.Responder, m.Timestamps[3], m.captured)
	return received.Sub(sent), m.Response && m.Code == pm.Success && m.Querier.IsTime() && m.Querier == m.Responder
}

// timestamp gives the bits too, since routers differ in what they put there. The time
// is on the format's own scale, which for PTP is TAI.
func timestamp(f pm.Format, t pm.Timestamp, near time.Time) row {
	r := row{{"hex", text(fmt.Sprintf("%016x", uint64(t)))}}
	if t != 0 && f.IsTime() {
		r = append(r, field{"time", instant(pm.Clock{}.Time(f, t, near))})
	}
	return r
}

func headerFields(h *pm.Header) group {
	g := group{
		{"response", flag(h.Response)}, {"code", number(h.Code)}, {"meaning", text(codeName(h))},
		{"session", number(h.Session)}, {"per_class", flag(h.PerClass)}, {"dscp", number(h.DS)},
	}
	if interval, ok := h.QueryInterval(); ok {
		g.add("query_interval", duration(interval))
	}
	g.addList("tlvs", listOf(h.TLVs, func(t pm.TLV) value { return row{{"type", number(t.Type)}, {"hex", opaque(t.Value)}} }))
	return g
}

func codeName(h *pm.Header) string {
	const outOfBand pm.Code = 1
	switch {
	case h.Response:
		return h.Code.String()
	case h.Code == pm.InBand:
		return "respond in band"
	case h.Code == outOfBand:
		return "respond out of band"
	case h.Code == pm.NoResponse:
		return "do not respond"
	default:
		return fmt.Sprintf("control code %#x", uint8(h.Code))
	}
}

func measurementSummary(c mpls.Channel, h *pm.Header) summary {
	what := fmt.Sprintf("%v query %d", c, h.Session)
	if h.Response {
		what = fmt.Sprintf("%v response %d", c, h.Session)
	}
	headline := what + ": " + codeName(h)
	return summary{topic: topic(headline), headline: headline}
}

func measurementIdentity(r *route, h *pm.Header) identity {
	id, path := uint64(r.channel)<<32|uint64(h.Session), pathKeyOf(r)
	if h.Response {
		return identity{sender: []key{path}, receiver: receiverKeys(r, querierKey, id)}
	}
	return identity{sender: []key{path}, claims: []key{{querierKey, r.from(), id}, {querierKey, anyNode, id}}}
}
