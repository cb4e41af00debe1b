package defect

import (
	"slices"

	"github.com/lspoam/lspoam/bfd"
)

// Flaps holds a session's recent failures. It never changes, and is replaced as a whole.
type Flaps struct {
	// Ended holds when the latest ones ended, oldest first. It is never empty.
	Ended []bfd.Instant
	// Total is zero until they amount to the defect, and then counts all that belong to it.
	Total int
}

// IsFlapping reports whether the session has the defect Flapping.
func (m Memory) IsFlapping() bool { return m.Flaps != nil && m.Flaps.Total > 0 }

// followFlaps counts a failure when it ends, since until then a server's AIS may yet explain it.
func (e *evaluation) followFlaps() {
	limit := e.f.Flapping
	// Without LKR, Path Down is all that a far end can say of a lock or of its server's fault.
	heldByPeer := e.Defects.Has(RemoteDefect) && !e.Defects.Has(LossOfContinuity) && e.f.PeerDiag == bfd.DiagPathDown
	if limit.Count == 0 || e.Defects.Suppressed() || heldByPeer {
		e.FlapPending = false
	}
	e.AlarmAgain = false
	if e.FlapPending && e.Phase == Failed && e.reached(e.Since.Add(AlarmHoldOff)) { // it is an outage, with an alarm of its own
		e.FlapPending, e.AlarmAgain = false, e.Alarm && e.IsFlapping()
	}
	if e.Flaps != nil && (limit.Count == 0 || e.now >= e.quietAt()) {
		e.forgetFlaps()
	}
	if e.FlapPending && e.Phase == Working {
		e.FlapPending = false
		e.countFlap()
	}
	if e.Flaps != nil {
		e.next = min(e.next, e.quietAt())
	}
	e.Defects = e.Defects.With(Flapping, e.IsFlapping())
}

func (e *evaluation) quietAt() bfd.Instant {
	return e.Flaps.Ended[len(e.Flaps.Ended)-1].Add(e.f.Flapping.Window)
}

func (e *evaluation) forgetFlaps() {
	// A stopped peer keeps an alarm that stands, which it must not do for this one.
	if e.IsFlapping() && e.Phase == PeerStopped && !e.Lasting.Has(alarming) {
		e.Alarm = false
	}
	e.Flaps = nil
}

func (e *evaluation) countFlap() {
	limit := e.f.Flapping
	var next Flaps
	if e.Flaps != nil {
		next = *e.Flaps
	}
	latest := next.Ended[max(len(next.Ended)+1-limit.Count, 0):]
	next.Ended = slices.DeleteFunc(append(slices.Clone(latest), e.now), func(t bfd.Instant) bool { return t.Add(limit.Window) <= e.now })
	if next.Total > 0 {
		next.Total++
	} else if len(next.Ended) == limit.Count {
		next.Total = limit.Count
	}
	e.Flaps = &next
}
