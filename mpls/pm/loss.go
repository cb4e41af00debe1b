package pm

import "time"

const (
	// MaxLMInterval of section 2.2, for 32-bit counters at 100 Gbit/s.
	narrowPacketsWrap = 22 * time.Second
	narrowOctetsWrap  = 340 * time.Millisecond

	// How much traffic a message may overtake, or be overtaken by.
	misorderedPackets = 1 << 10
	misorderedOctets  = 1 << 22
)

// A Flow is what was measured in one direction, in packets or in octets.
type Flow struct {
	// Sent and Lost cover every interval that could be measured.
	Sent, Lost uint64
	// The rest is of the latest one. The rates are for one second.
	LastLost           uint64
	Offered, Delivered float64

	early uint64 // counted at the receiver before they were at the sender
}

// add counts one interval. If a message and user traffic are reordered, one interval shows a
// loss and its neighbour a surplus (section 4.2.10). add cancels the two against each other.
func (f *Flow) add(sent, received uint64, span time.Duration) {
	f.Sent += sent
	f.Offered, f.Delivered = float64(sent)/span.Seconds(), float64(received)/span.Seconds()
	if received > sent {
		late := min(received-sent, f.LastLost)
		f.Lost, f.LastLost, f.early = f.Lost-late, 0, received-sent-late
		return
	}
	f.LastLost, f.early = sent-received-min(sent-received, f.early), 0
	f.Lost += f.LastLost
}

// A LossMeter is the querier's calculation (sections 2.2 and 2.3). Its zero value
// has seen no response.
type LossMeter struct {
	// Outbound is from the querier, and Inbound toward it.
	Outbound, Inbound Flow
	// Span is the length of the latest interval that could be measured.
	Span time.Duration
	// Intervals counts those that were measured, and Unmeasurable the others.
	Intervals, Unmeasurable uint64

	last   [4]uint64
	lastAt time.Time
	narrow bool
}

// Add takes a successful response, whose Counter 2 the querier has set. queried is
// when its query was sent, by a monotonic clock. Add reports whether the response
// ends an interval that could be measured.
func (l *LossMeter) Add(m *Loss, queried time.Time) bool {
	first, span, narrow := l.lastAt.IsZero(), queried.Sub(l.lastAt), l.narrow || !m.Extended
	if !first && span <= 0 {
		return false
	}
	var delta [4]uint64
	for i, count := range m.Counters {
		delta[i] = count - l.last[i]
		if narrow {
			delta[i] = uint64(uint32(delta[i]))
		}
	}
	l.last, l.lastAt, l.narrow = m.Counters, queried, !m.Extended
	if first {
		return false
	}

	wrap, misordered := narrowPacketsWrap, uint64(misorderedPackets)
	if m.Octets {
		wrap, misordered = narrowOctetsWrap, misorderedOctets
	}
	// A counter that was reset looks like a very large increase.
	half := uint64(1) << 63
	if narrow {
		half = 1 << 31
	}
	plausible := func(sent, received uint64) bool { return sent < half && received <= sent+misordered }
	farSent, ownReceived, ownSent, farReceived := delta[0], delta[1], delta[2], delta[3]
	if narrow && span > wrap || !plausible(ownSent, farReceived) || !plausible(farSent, ownReceived) {
		l.Unmeasurable++
		return false
	}
	l.Intervals++
	l.Span = span
	l.Outbound.add(ownSent, farReceived, span)
	l.Inbound.add(farSent, ownReceived, span)
	return true
}
