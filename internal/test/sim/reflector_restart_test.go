package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/model/event"
)

// eachReflector runs test with an initiator that is Up: on an LSP and on a pseudowire, toward
// a whole node and toward one that only reflects.
func eachReflector(t *testing.T, monitor string, seed uint64, test func(t *testing.T, w *world, a, b *simNode)) {
	for name, ends := range seamlessPairs(monitor, "key: 7") {
		for _, only := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, %s, reflect only %v, seed %d", name, monitor, only, seed), func(t *testing.T) {
				w := newWorld(t, seed)
				ends[1].reflectOnly = only
				a, b := w.pair(ends[0], ends[1])
				w.run(5 * time.Second)
				test(t, w, a, b)
			})
		}
	}
}

func TestPlannedRestartOfAReflectorCausesNoDown(t *testing.T) {
	for _, multiplier := range []int{1, 2, 3, 5, 50} {
		for seed, gap := range []time.Duration{50 * ms, 3 * time.Second, restartTime - ms} {
			eachReflector(t, fmt.Sprint("key: 7, multiplier: ", multiplier), uint64(seed), func(t *testing.T, w *world, a, b *simNode) {
				before := a.session()
				b.handOver(gap)
				w.run(time.Minute)
				w.expectUnbroken(a)
				if s := a.session(); s.TxInterval != before.TxInterval || s.DetectTime != before.DetectTime {
					t.Errorf("it sends every %v and detects in %v", s.TxInterval, s.DetectTime)
				}
			})
		}
	}
}

func TestReflectorCanRestartAgainAtOnce(t *testing.T) {
	for seed := range uint64(4) {
		eachReflector(t, "key: 7", seed, func(_ *testing.T, w *world, a, b *simNode) {
			for range 4 {
				b = b.handOver(restartTime - ms)
			}
			w.run(time.Minute)
			w.expectUnbroken(a)
		})
	}
}

func TestReflectorWaitsForASlowInitiator(t *testing.T) {
	for _, ends := range seamlessPairs("key: 7", "key: 7, min_interval: 2s") {
		w := newWorld(t, 1)
		a, b := w.pair(ends[0], ends[1])
		w.run(10 * time.Second)
		b.handOver(restartTime - ms)
		w.run(time.Minute)
		w.expectUnbroken(a)
	}
}

func TestReflectorThatDoesNotReturnIsReported(t *testing.T) {
	eachReflector(t, "key: 7", 1, func(t *testing.T, w *world, a, b *simNode) {
		began := w.now
		b.leave()
		w.run(time.Minute)
		if took := a.last(event.SignalFail).Time.Sub(began); took < restartTime || took > 3*restartTime+time.Second {
			t.Errorf("the initiator reported it after %v", took)
		}
	})
}

func TestReflectorThatIsOutOfServiceRestartsWithoutASignalFail(t *testing.T) {
	eachReflector(t, "key: 7", 1, func(t *testing.T, w *world, a, b *simNode) {
		if _, err := b.Agent.SetService(0x01020304, false); err != nil {
			t.Fatal(err)
		}
		w.run(5 * time.Second)
		b.handOver(restartTime - ms)
		w.run(time.Minute)
		if n := a.count(event.SignalFail); n != 0 {
			t.Errorf("%d signal fails", n)
		}
	})
}

func TestReflectorAnswersItsOldKeyForAsLongAsThatIsUsed(t *testing.T) {
	for name, change := range map[string]func(b *simNode) *simNode{
		"a reload and a restart": func(b *simNode) *simNode { b.reload("key: 7", "key: 8"); return b.handOver(50 * ms) },
		"a reload and a crash":   func(b *simNode) *simNode { b.reload("key: 7", "key: 8"); return b.restart() },
		"a restart alone":        func(b *simNode) *simNode { b.setup = b.setup.with("key: 7", "key: 8"); return b.handOver(50 * ms) },
	} {
		w, ends := newWorld(t, 1), seamlessPairs("key: 7", "key: 7, min_interval: 1s")["LSP"]
		ends[0].keys, ends[1].keys, ends[1].stored = key7+", "+key8, key7+", "+key8, true
		a, b := w.pair(ends[0], ends[1])
		w.run(5 * time.Second)
		change(b)
		w.run(25 * time.Minute)
		a.reload("key: 7", "key: 8")
		w.run(11 * time.Minute)
		w.expectUnbroken(a)
		a.setup = a.setup.with("key: 8", "key: 7")
		a = a.restart()
		if w.run(10 * time.Second); a.session().Received != 0 {
			t.Errorf("%s: the old key is still answered:%s", name, brief(a.session()))
		}
	}
}
