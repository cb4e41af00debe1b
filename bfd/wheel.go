package bfd

import "math/bits"

const (
	tickShift  = 16      // a tick is 2^16 ns, about 66 µs
	wheelSlots = 1 << 15 // about 2.1 s

	// duePerAdvance limits the work of one Advance, so that the caller's reading of the clock is
	// still accurate for the last packet that it sends.
	duePerAdvance = 128
)

func tickAtOrAfter(t Instant) int64 { return int64(t-1)>>tickShift + 1 }

// A wheel holds each entry in the slot of the tick at which it is due. An entry
// due beyond the wheel's span comes out early, and is put back.
type wheel[T any] struct {
	tick     int64 // every slot up to this tick is empty
	slots    [wheelSlots]*Entry[T]
	occupied [wheelSlots / 64]uint64
}

// A wheelLink is an entry's place in a wheel.
type wheelLink[T any] struct {
	prev, next *Entry[T]
	tick       int64 // zero when in no slot
}

// schedule makes e come out no later than the first tick at or after at. An
// entry that is in an earlier slot stays there: a received packet, which only
// postpones a deadline, then costs the wheel nothing.
func (w *wheel[T]) schedule(e *Entry[T], at Instant) {
	if at == Never {
		return
	}
	tick := min(max(tickAtOrAfter(at), w.tick+1), w.tick+wheelSlots-1)
	if e.link.tick != 0 && e.link.tick <= tick {
		return
	}
	w.remove(e)
	slot := tick % wheelSlots
	e.link = wheelLink[T]{next: w.slots[slot], tick: tick}
	if e.link.next != nil {
		e.link.next.link.prev = e
	}
	w.slots[slot] = e
	w.occupied[slot/64] |= 1 << (slot % 64)
}

func (w *wheel[T]) remove(e *Entry[T]) {
	link, slot := e.link, e.link.tick%wheelSlots
	if link.tick == 0 {
		return
	}
	if link.next != nil {
		link.next.link.prev = link.prev
	}
	if link.prev != nil {
		link.prev.link.next = link.next
	} else {
		w.slots[slot] = link.next
		if link.next == nil {
			w.occupied[slot/64] &^= 1 << (slot % 64)
		}
	}
	e.link = wheelLink[T]{}
}

// earliest returns the start of the first occupied tick, or Never.
func (w *wheel[T]) earliest() Instant {
	for tick := w.tick + 1; tick < w.tick+wheelSlots; tick += 64 - tick%64 {
		if word := w.occupied[tick%wheelSlots/64] >> (tick % 64); word != 0 {
			return Instant(tick+int64(bits.TrailingZeros64(word))) << tickShift
		}
	}
	return Never
}

// advance empties the slots up to now, and appends their entries to due. It stops
// early once it has duePerAdvance of them.
func (w *wheel[T]) advance(now Instant, due []*Entry[T]) []*Entry[T] {
	for at := w.earliest(); at <= now; at = w.earliest() {
		if len(due) >= duePerAdvance {
			return due
		}
		w.tick = int64(at >> tickShift)
		for slot := &w.slots[w.tick%wheelSlots]; *slot != nil; {
			due = append(due, *slot)
			w.remove(*slot)
		}
	}
	w.tick = max(w.tick, int64(now>>tickShift))
	return due
}
