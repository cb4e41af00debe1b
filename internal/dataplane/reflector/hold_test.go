package reflector

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
)

const hold = 10 * time.Second

func at(d time.Duration) bfd.Instant { return bfd.Instant(time.Hour + d) }

// ask returns the Required Min RX of the answer to an initiator with those timers.
func ask(t *testing.T, r *Reflector, now bfd.Instant, interval time.Duration, detectMult uint8) time.Duration {
	t.Helper()
	q := request("", 100)
	q.Packet.DesiredMinTx, q.Packet.DetectMult = interval, detectMult
	raw, reason := r.Answer(now, q)
	var answer bfd.Packet
	if _, verdict := answer.Parse(raw); verdict != bfd.Accepted {
		t.Fatal(reason, verdict)
	}
	return answer.RequiredMinRx
}

func TestHoldRaisesRequiredMinRxToSuitEachDetectMult(t *testing.T) {
	for detectMult, want := range map[uint8]time.Duration{1: 28 * time.Second, 2: 28 * time.Second, 3: 10100 * time.Millisecond, 12: 1010 * time.Millisecond} {
		r := newReflector()
		r.Hold(at(0), hold)
		if got := ask(t, r, at(0), time.Millisecond, detectMult); got != want {
			t.Errorf("Detect Mult %d: %v, want %v", detectMult, got, want)
		}
		r.Hold(at(0), 0)
		if got := ask(t, r, at(0), time.Millisecond, detectMult); got != 0 {
			t.Errorf("after the hold: %v", got)
		}
	}
}

func TestLongHoldFitsInThePacket(t *testing.T) {
	r := newReflector()
	r.Hold(at(0), 18*time.Hour)
	if got := ask(t, r, at(0), time.Millisecond, 3); got != maxInterval {
		t.Error(got)
	}
}

func TestHoldWaitsForTheSlowestInitiatorButNoLongerThanItself(t *testing.T) {
	for slowest, want := range map[time.Duration]time.Duration{time.Second: 3 * time.Second, time.Minute: hold} {
		r := newReflector()
		ask(t, r, at(0), slowest, 3)
		ask(t, r, at(0), time.Millisecond, 3)
		r.Hold(at(0), hold)
		ask(t, r, at(time.Second), time.Millisecond, 3)
		r.Hold(at(time.Second), hold) // repeating it does not prolong the wait
		if r.Held(at(want-1)) || !r.Held(at(want)) {
			t.Errorf("an initiator at %v: the wait is not %v", slowest, want)
		}
	}
}

func TestHoldWithoutInitiatorsNeedsNoWait(t *testing.T) {
	r := newReflector()
	r.Hold(at(0), hold)
	if !r.Held(at(0)) {
		t.Error("it waits")
	}
}

func TestResumedHoldEndsByItself(t *testing.T) {
	r := newReflector()
	r.Resume(at(0), hold, time.Second)
	if during, after := ask(t, r, at(time.Second-1), time.Millisecond, 3), ask(t, r, at(time.Second), time.Millisecond, 3); during < hold || after != 0 {
		t.Error(during, after)
	}
}
