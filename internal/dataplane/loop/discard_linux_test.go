package loop

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
)

func TestDiscardsAreAttributedWithoutAllocating(t *testing.T) {
	r := newRig(t, nil, false)
	r.SetLabel(100, false, 0)
	if n := testing.AllocsPerRun(3, func() { r.run(time.Second) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
	if s := r.status(); s.State == bfd.Up || s.Discard != (drop.Discard{Value: 100, Reason: drop.ForeignLabel}) {
		t.Errorf("%+v", s)
	}
}

func TestEverChangingDiscardsLeaveRoomForChangesOfState(t *testing.T) {
	r := newRig(t, nil, false)
	r.link.cut = true
	r.run(time.Second)
	for len(r.changes) > 0 {
		<-r.changes
	}
	flood := func(d time.Duration) {
		for value := range uint32(d / ms) {
			for local := bfd.Discriminator(2); local < 42; local++ {
				r.noteDiscard(r.engine.Lookup(local), drop.Discard{Value: value, Reason: drop.NoSession}, minDiscardLife)
			}
			r.run(ms)
		}
	}
	if flood(roundTime - ms); len(r.changes) != 40 {
		t.Errorf("%d reports from 40 sessions in one round", len(r.changes))
	}
	if flood(5 * time.Second); len(r.changes) != maxAhead {
		t.Errorf("%d reports wait", len(r.changes))
	}
}
