package bfd

import (
	"math/bits"
	"time"
)

// jittered picks when to send the periodic packet after the one sent at last,
// within the range of RFC 5880 section 6.8.7. dice is a random number.
//
// The choice is among the multiples of a power of two: the largest that leaves
// two or more in the range. Sessions thus meet at the same few instants and
// share a wake-up and a system call, while each interval is still random.
func jittered(last Instant, interval time.Duration, detectMult uint8, dice uint32) Instant {
	shortest, longest := interval*3/4, interval
	if detectMult == 1 {
		longest = interval * 9 / 10
	}
	// The margins allow for a packet's place in its batch and for a late wake-up.
	from, to := last.Add(shortest+interval/64), last.Add(longest-interval/32)

	shift := max(bits.Len64(uint64(to-from))-2, tickShift)
	first, final := (from-1)>>shift+1, to>>shift
	return (first + Instant(uint64(dice)*uint64(final-first+1)>>32)) << shift
}
