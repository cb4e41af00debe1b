package bfd

import (
	"testing"
	"time"
)

var (
	fastTimers = Timers{10 * ms, 10 * ms, 3}
	slowTimers = Timers{time.Second, time.Second, 3}
)

// answerPoll ends the Poll Sequence, which must announce those timers.
func (h *harness) answerPoll(want Timers) {
	h.t.Helper()
	if p := h.next(); p.Flags != Poll || p.Timers != want {
		h.t.Fatalf("sent %+v, want a Poll with %+v", p, want)
	}
	h.hear(Up, Final)
	h.hear(Up, 0)
}

func TestThrottledSessionComesUpSlowAndEachChangeIsAPoll(t *testing.T) {
	h := newHarness(t, Config{})
	h.Throttle(true)
	if h.Status().Throttled {
		t.Error("it says so while it is Down")
	}
	h.hear(Init, 0)
	h.answerPoll(slowTimers)
	if s := h.Status(); !s.Throttled || s.TxInterval != time.Second || s.DetectTime != 3*time.Second {
		t.Fatalf("%+v", s)
	}

	h.Throttle(false)
	h.answerPoll(fastTimers)
	if s := h.Status(); s.Throttled || s.TxInterval != 10*ms || s.DetectTime != 30*ms {
		t.Fatalf("%+v", s)
	}

	// The peer may slow down as soon as it hears, and this end only once it has answered.
	h.Throttle(true)
	if s := h.Status(); s.TxInterval != 10*ms || s.DetectTime != 3*time.Second {
		t.Fatalf("%+v", s)
	}
	h.answerPoll(slowTimers)
}

func TestThrottledSourceStillAsksForNoPackets(t *testing.T) {
	h := newHarness(t, Config{Mode: Source, Timers: Timers{10 * ms, 0, 3}})
	h.Throttle(true)
	h.hear(Init, 0)
	if got := h.Status().Timers; got != (Timers{time.Second, 0, 3}) {
		t.Errorf("%+v", got)
	}
}

func TestThrottledSessionIsHeldAndResumedAsItIs(t *testing.T) {
	h := newHarness(t, Config{})
	h.Throttle(true)
	h.hear(Init, 0)
	h.answerPoll(slowTimers)
	h.Hold(10 * time.Second)
	held := Timers{time.Second, time.Second, 11}
	h.answerPoll(held)
	if !h.Held() {
		t.Error("the hold is not confirmed")
	}

	next := newHarness(t, Config{})
	next.Resume(h.now, new(h.Status()), 10*time.Second)
	next.answerPoll(held)
	if s := next.Status(); !s.Throttled || s.Timers != held {
		t.Errorf("%+v", s)
	}
}
