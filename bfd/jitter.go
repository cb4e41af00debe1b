package bfd

import "time"

const (
	// The margins keep an interval inside the jitter range when a packet is late in its batch, or
	// when the engine wakes up late.
	maxEarlyMargin = 500 * time.Microsecond
	maxLateMargin  = 2 * time.Millisecond

	// maxBatchSize is how many sessions may send at the same instant. It limits the size of a
	// burst.
	maxBatchSize = 128
)

// A window is the range of ticks in which the next periodic packet may be sent.
type window struct{ first, last int64 }

// jitterRange is that of RFC 5880 section 6.8.7.
func jitterRange(interval time.Duration, detectMult uint8) (shortest, longest time.Duration) {
	if detectMult == 1 {
		return interval * 3 / 4, interval * 9 / 10
	}
	return interval * 3 / 4, interval
}

// windowAfter returns the window that follows a packet sent at sent. It is inside the jitter range.
func windowAfter(sent Instant, interval time.Duration, detectMult uint8) window {
	shortest, longest := jitterRange(interval, detectMult)
	width := longest - shortest
	first := tickAtOrAfter(sent.Add(shortest + min(width/5, maxEarlyMargin)))
	return window{first, max(first, int64(sent.Add(longest-min(2*width/5, maxLateMargin)))>>tickShift)}
}

func (w window) contains(at Instant) bool {
	return Instant(w.first)<<tickShift <= at && at <= Instant(w.last)<<tickShift
}

// pick turns a random number into one of the window's instants.
func (w window) pick(random uint32) Instant {
	return Instant(w.first+int64(uint64(random)*uint64(w.last-w.first+1)>>32)) << tickShift
}

// A txBatch is an instant at which several sessions send, so that they share one wake-up and
// one system call. The instant is random, so their intervals still have jitter.
type txBatch struct {
	at   Instant
	size int
}

// txBatches keeps the latest batch for each transmit interval, indexed by a hash of the
// interval. Sessions that send at about the same time join one batch and stay in it.
type txBatches [64]txBatch

// join puts a session's next periodic packet into a batch. It starts a new batch if the latest
// one is full, or is outside the session's window.
func (b *txBatches) join(s *Session) {
	const goldenRatio = 0x9e3779b97f4a7c15
	next, w := &b[uint64(s.txInterval())*goldenRatio>>58], s.txWindow()
	if next.size == maxBatchSize || !w.contains(next.at) {
		*next = txBatch{at: w.pick(s.out.random)}
	}
	next.size++
	s.out.batchAt = next.at
}
