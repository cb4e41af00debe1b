package bfd

import "time"

const (
	// The margins of a window allow for a packet's place in its batch, and for a late wake-up.
	maxEarlyMargin = 500 * time.Microsecond
	maxLateMargin  = 2 * time.Millisecond

	// departureSeats is how many sessions may share a departure, and so the longest burst.
	departureSeats = 128
)

// A window holds the ticks at which a periodic packet may go.
type window struct{ first, last int64 }

// windowAfter lies within the range of RFC 5880 section 6.8.7, counted from a packet sent at sent.
func windowAfter(sent Instant, interval time.Duration, detectMult uint8) window {
	shortest, longest := interval*3/4, interval
	if detectMult == 1 {
		longest = interval * 9 / 10
	}
	width := longest - shortest
	first := tickAtOrAfter(sent.Add(shortest + min(width/5, maxEarlyMargin)))
	return window{first, max(first, int64(sent.Add(longest-min(2*width/5, maxLateMargin)))>>tickShift)}
}

func (w window) holds(at Instant) bool {
	return Instant(w.first)<<tickShift <= at && at <= Instant(w.last)<<tickShift
}

// pick turns a random number into one of the window's instants.
func (w window) pick(dice uint32) Instant {
	return Instant(w.first+int64(uint64(dice)*uint64(w.last-w.first+1)>>32)) << tickShift
}

// A departure is an instant at which several sessions send, so that they share a wake-up
// and a system call. It is drawn at random, so each of their intervals still is.
type departure struct {
	at    Instant
	taken int
}

// departures holds the latest that was drawn for each interval, by a hash of that.
// Sessions that leave close together thus merge, and then stay together.
type departures [64]departure

// book seats a session that has just sent a periodic packet.
func (d *departures) book(s *Session) {
	const goldenRatio = 0x9e3779b97f4a7c15
	next, w := &d[uint64(s.txInterval())*goldenRatio>>58], s.txWindow()
	if next.taken == departureSeats || !w.holds(next.at) {
		*next = departure{at: w.pick(s.out.dice)}
	}
	next.taken++
	s.out.bookedAt = next.at
}
