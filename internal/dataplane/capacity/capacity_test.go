package capacity

import (
	"math"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
)

const (
	ms   = time.Millisecond
	cost = 2 * time.Microsecond
)

// A bench takes a step each millisecond.
type bench struct {
	Budget
	now bfd.Instant
	// wasOverloaded says whether it has been at any step.
	wasOverloaded bool
}

func (b *bench) step(w Work, took time.Duration) {
	w.Began = b.now.Add(w.Late)
	w.Ended = w.Began.Add(took)
	b.Count(w)
	b.now, b.wasOverloaded = w.Began.Add(max(took, ms)), b.wasOverloaded || b.Overloaded()
}

// run works for that share of d.
func (b *bench) run(d time.Duration, share float64) {
	for range d / ms {
		packets := int(share * float64(ms/cost))
		b.step(Work{Packets: packets}, time.Duration(packets)*cost)
	}
}

func (b *bench) expectRoom(t *testing.T, want Rate) {
	t.Helper()
	if !b.Fits(want*0.9) || b.Fits(want*1.1) {
		t.Errorf("the room is not about %v: %+v", want, b.Reading())
	}
}

func TestRoomIsWhatIsLeftOfTheSafeShare(t *testing.T) {
	var b bench
	b.run(6*time.Second, 0.3)
	if r := b.Reading(); math.Abs(r.Share-0.3) > 0.01 || math.Abs(float64(r.Rate-150_000)) > 2000 || math.Abs(float64(r.Capacity-350_000)) > 2000 {
		t.Errorf("%+v", r)
	}
	b.expectRoom(t, 200_000)
	b.Take(150_000)
	b.expectRoom(t, 50_000)
	b.run(Window, 0.3)
	b.Keep(150_000)
	b.expectRoom(t, 50_000)
	b.run(2*Window, 0.3)
	b.expectRoom(t, 200_000)
}

func TestPauseOfTheMachineIsNeitherWorkNorIdleTime(t *testing.T) {
	for name, pause := range map[string]func(*bench){
		"asleep":    func(b *bench) { b.step(Work{Late: time.Second}, 0) },
		"in a step": func(b *bench) { b.step(Work{Packets: 1}, time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			var b bench
			b.run(6*time.Second, 0.5)
			pause(&b)
			b.run(Window, 0.5)
			b.expectRoom(t, 100_000)
		})
	}
}

func TestOnlyAnOverloadThatLastsIsGivenUp(t *testing.T) {
	var b bench
	b.run(6*time.Second, 0.5)
	b.run(2*Window, 0.9)
	b.run(Window, 0.5)
	if b.wasOverloaded {
		t.Fatal("a burst counted")
	}
	for !b.Overloaded() && b.now < bfd.Instant(7*time.Second) {
		b.run(ms, 0.9)
	}
	b.GiveUp(170_000)
	if !b.Overloaded() {
		t.Fatal("it gives up too little")
	}
	b.GiveUp(10_000)
	if b.Overloaded() {
		t.Fatal("it gives up too much")
	}
	b.run(time.Second, 0.1)
	if b.Fits(1) {
		t.Error("it takes on more at once")
	}
	b.run(2*time.Second, 0.1)
	b.run(5*time.Second, 0.1)
	b.expectRoom(t, 225_000)
	b.run(marginLife, 0.1)
	b.expectRoom(t, 300_000)
}

func TestLongStepsInARowAreAnOverload(t *testing.T) {
	var b bench
	for range 10 {
		b.step(Work{Packets: 1000}, 2*Window)
	}
	if !b.wasOverloaded {
		t.Error("they were taken for pauses")
	}
}

func TestFloodIsNoOverload(t *testing.T) {
	var b bench
	for range 6000 {
		b.step(Work{Packets: 450, Dropped: 400}, 450*cost)
	}
	if b.wasOverloaded {
		t.Error("it would throttle sessions")
	}
	b.expectRoom(t, 300_000)
}

func TestBurstOfCommandsIsNoOverload(t *testing.T) {
	for packets, want := range map[int]bool{10: false, 300: false, 400: true} {
		var b bench
		for range 1000 {
			b.step(Work{Packets: packets, Commands: ms - time.Duration(packets)*cost}, ms)
		}
		if b.wasOverloaded != want {
			t.Errorf("with %d packets a step, and commands in the rest of the time, overloaded is %v", packets, !want)
		}
	}
}
