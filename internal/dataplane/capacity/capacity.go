// Package capacity works out how many more packets a second the BFD loop can carry, from how
// busy it has been. It reads no clock, and knows nothing of sessions.
package capacity

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
)

const (
	// SafeShare is the share of its time up to which the loop takes on more.
	SafeShare = 0.7
	// overloadShare is the share above which it gives some up. A real-time loop gets at most 0.9.
	overloadShare = 0.82

	// Window is how long the loop is watched for one reading.
	Window = 50 * time.Millisecond
	// overloadWindows is how many readings in a row make an overload. Catching up after a pause takes fewer.
	overloadWindows = 3
	// memory is about how far back the averages reach.
	memory = time.Second
	// calm is how long nothing is taken on after an overload, so that the load does not swing.
	calm = 2 * time.Second
	// Each overload shows that the machine cannot give the loop its SafeShare. So the loop takes on
	// marginStep less, up to maxMargin, and each step fades in marginLife.
	marginStep, maxMargin = 0.15, 0.3
	marginLife            = 10 * time.Minute

	// minPause is the least delay that is taken for a pause of the machine. That is neither work nor idle time.
	minPause = 5 * time.Millisecond
	// freePackets are added to the count when the cost of a packet is worked out. Nearly all the
	// time of an idle loop goes into waking up, which says nothing of what more packets would cost.
	freePackets = 1000
)

// A Rate is in packets a second, sent and received together.
type Rate float64

// Work is what one step of the loop did.
type Work struct {
	Began, Ended bfd.Instant
	// Late is how long after it was due the step began.
	Late time.Duration
	// Commands is the part of it that went into the agent's commands, and not into packets.
	Commands time.Duration
	// Packets counts those sent and received, and Dropped those of them that were of no use.
	Packets, Dropped int
}

// A Reading is how loaded the loop has been in about the last second.
type Reading struct {
	// Share is the part of its time that it worked, from 0 to 1, without that for dropped packets.
	Share float64
	// Rate is what it carried, and Capacity what it would take on. Packets cost less in
	// larger batches, so Capacity errs low while Share is small. It is zero until work has taken time.
	Rate, Capacity Rate
}

// A window adds up the steps of one reading.
type window struct {
	began            bfd.Instant // moved on by the length of each pause
	busy, onPackets  time.Duration
	packets, dropped int
	paused           bool // in the middle of a step
}

// A Budget is a loop's slack. The zero value has unlimited room until work takes time.
type Budget struct {
	window  window
	windows uint64

	// These fade with age. Their ratio is the cost of a packet.
	busySeconds, packets float64

	latestShare, meanShare float64
	meanRate               Rate

	// What was taken on in this window and in the last does not yet show fully in a reading.
	taken, takenBefore Rate

	overloaded int // readings in a row
	excess     Rate
	calmUntil  bfd.Instant
	margin     float64
}

// Count takes note of a step.
func (b *Budget) Count(step Work) {
	w, took := &b.window, step.Ended.Sub(step.Began)
	if step.Late >= minPause {
		w.began = min(w.began.Add(step.Late), step.Began)
	}
	if took >= minPause && !w.paused { // if more steps are that long, they are work
		w.began, w.paused = w.began.Add(took), true
		return
	}
	w.busy, w.onPackets = w.busy+took, w.onPackets+took-step.Commands
	w.packets, w.dropped = w.packets+step.Packets, w.dropped+step.Dropped
	if step.Ended >= b.NextReading() {
		b.read(step.Ended)
	}
}

// read ends the window. A flood is left out of the load, since slowing the sessions would not end it.
func (b *Budget) read(now bfd.Instant) {
	w := &b.window
	length := now.Sub(w.began).Seconds()
	share, rate := w.busy.Seconds()/length, Rate(float64(w.packets-w.dropped)/length)
	if w.dropped > 0 {
		share *= 1 - float64(w.dropped)/float64(w.packets)
	}
	// A reload or a listing can fill the loop's time, but it ends, and slower sessions would not shorten it much.
	packetsFit := w.onPackets.Seconds() <= SafeShare*length
	weight := min(length/memory.Seconds(), 1)
	b.margin = max(b.margin-marginStep*length/marginLife.Seconds(), 0)
	b.latestShare = share
	b.meanShare += weight * (share - b.meanShare)
	b.meanRate += Rate(weight) * (rate - b.meanRate)
	b.busySeconds = (1-weight)*b.busySeconds + w.onPackets.Seconds()
	b.packets = (1-weight)*b.packets + float64(w.packets)
	b.taken, b.takenBefore = 0, b.taken
	b.window, b.windows, b.excess = window{began: now}, b.windows+1, 0

	if share <= overloadShare || packetsFit {
		b.overloaded = 0
		return
	}
	b.overloaded++
	if b.overloaded >= overloadWindows {
		if now >= b.calmUntil {
			b.margin = min(b.margin+marginStep, maxMargin)
		}
		b.excess, b.calmUntil = rate*Rate(1-b.ceiling()/share), now.Add(calm)
		b.overloaded = overloadWindows - 2 // the next reading is still partly of the old load, so it takes two
	}
}

// ceiling returns the share up to which the loop takes on more at present.
func (b *Budget) ceiling() float64 { return SafeShare - b.margin }

// cost returns the seconds that one packet takes.
func (b *Budget) cost() float64 {
	packets := b.packets + float64(b.window.packets)
	return (b.busySeconds + b.window.onPackets.Seconds()) / (packets + freePackets)
}

// Fits reports whether the loop can take on that much more.
func (b *Budget) Fits(more Rate) bool {
	projected := max(b.latestShare, b.meanShare) + float64(b.takenBefore+b.taken+more)*b.cost()
	return projected <= b.ceiling() && b.window.began >= b.calmUntil
}

// Take counts that much more against the budget, until the readings show it.
func (b *Budget) Take(more Rate) { b.taken += more }

// Keep is Take for what was taken in the last window, and has still not begun.
func (b *Budget) Keep(more Rate) {
	b.taken, b.takenBefore = b.taken+more, max(b.takenBefore-more, 0)
}

// Overloaded reports whether the loop must give up some of its load.
func (b *Budget) Overloaded() bool { return b.excess > 0 }

// GiveUp says that the loop will carry that much less.
func (b *Budget) GiveUp(less Rate) { b.excess -= less }

// Readings counts the windows that have ended.
func (b *Budget) Readings() uint64 { return b.windows }

// NextReading returns the time from which a step ends the window.
func (b *Budget) NextReading() bfd.Instant { return b.window.began.Add(Window) }

// Reading returns the averages.
func (b *Budget) Reading() Reading {
	r := Reading{Share: b.meanShare, Rate: b.meanRate}
	if b.meanShare > 0 {
		r.Capacity = b.meanRate * Rate(b.ceiling()/b.meanShare)
	}
	return r
}
