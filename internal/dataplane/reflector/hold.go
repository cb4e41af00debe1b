package reflector

import (
	"math"
	"time"

	"github.com/lspoam/lspoam/bfd"
)

// This file keeps initiators Up during a planned restart. A reflector cannot send a Poll.
// Instead it raises Required Min RX in its answers (RFC 7880 section 7.2.2). The initiators
// then send less often, and their detection time grows with their interval.

const (
	// roundTrip is the time allowed for a request and its answer to travel.
	roundTrip = 100 * time.Millisecond
	// saveTime is the time allowed between the end of the wait and the start of the silence.
	saveTime = time.Second
	// outOfServiceInterval covers the back-off after an AdminDown answer (section 7.3.3), which
	// a request does not show.
	outOfServiceInterval = 2 * time.Second
	// maxInterval is the most that Required Min RX can carry.
	maxInterval = math.MaxUint32 * time.Microsecond
)

// holdState is all that the reflector knows of its initiators, however many there are.
type holdState struct {
	// Answers ask for a silence of this duration, until that instant.
	duration time.Duration
	until    bfd.Instant
	// By allHeardBy, each initiator answered so far has sent again or has gone Down.
	allHeardBy bfd.Instant
	// By heldAt, each initiator has had an answer with the current hold.
	heldAt bfd.Instant
}

// Hold makes the answers slow the initiators down, so that they bear a silence of d. That
// silence must begin within d. Zero restores the usual interval.
func (r *Reflector) Hold(now bfd.Instant, d time.Duration) {
	h := &r.hold
	if d == h.duration && h.until == bfd.Never {
		return
	}
	h.duration, h.until = d, bfd.Never
	h.heldAt = min(h.allHeardBy, now.Add(d)) // an initiator with a longer interval is slow enough
}

// Held reports whether every initiator has had the time to hear of the Hold.
func (r *Reflector) Held(now bfd.Instant) bool { return len(r.targets) == 0 || now >= r.hold.heldAt }

// Resume is for the next process. It goes on asking for the previous process's hold during
// settle, while the process is busy starting, and then returns to the usual interval.
func (r *Reflector) Resume(now bfd.Instant, hold, settle time.Duration) {
	h := &r.hold
	h.duration, h.until = hold, now.Add(settle)
	h.allHeardBy = max(h.allHeardBy, now.Add(hold)) // the initiators are still slow
}

// minRx returns the shortest interval that the hold allows an initiator with that Detect Mult.
func (h *holdState) minRx(now bfd.Instant, detectMult uint8) time.Duration {
	switch {
	case h.duration == 0 || now >= h.until:
		return 0
	case detectMult > 2:
		// The silence can begin one interval after the last answer, and the next request can
		// come one interval after the silence ends.
		return min((h.duration+roundTrip)/time.Duration(detectMult-2), maxInterval)
	default:
		// This initiator cannot lose a request. Its next one must come after both the wait and
		// the silence, even when jitter takes a quarter off the interval.
		return min((2*h.duration+saveTime)*4/3, maxInterval)
	}
}

// noteAnswer records when the initiator of a request will have been heard again. It allows a
// whole detection time, because some requests or answers may be lost.
func (h *holdState) noteAnswer(now bfd.Instant, request *bfd.Packet, answer *bfd.Reflector) {
	interval := max(request.DesiredMinTx, answer.RequiredMinRx)
	if answer.OutOfService {
		interval = max(interval, outOfServiceInterval)
	}
	h.allHeardBy = max(h.allHeardBy, now.Add(time.Duration(request.DetectMult)*interval))
}
