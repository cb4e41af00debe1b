package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
)

func TestReplayedOrForgedPacketNeitherEndsNorProlongsASession(t *testing.T) {
	for _, monitor := range []string{"bootstrap: rfc7759", "bootstrap: draft01, encap: gach"} {
		// The same seed gives the forger the same discriminators and sequence numbers.
		recording := func(secret string) (*world, *simNode, *simNode, []packet) {
			w := newWorld(t, 1)
			x, y := bothEnds(1, "", "key: 7, "+monitor)
			sent := w.record()
			a, b := w.pair(x.with("s3cret", secret), y.with("s3cret", secret))
			w.run(2 * time.Second)
			if secret != "s3cret" {
				w.run(20 * ms)
				_ = a.removePath("p1")
				w.run(ms)
			}
			w.carry = deliver
			return w, a, b, slices.DeleteFunc(*sent, func(p packet) bool { b, _, _ := bfdIn(&p); return b == nil })
		}
		_, _, _, forged := recording("guessed")
		w, a, b, replayed := recording("s3cret")
		attack := func() {
			for _, p := range slices.Concat(replayed, forged) {
				w.send(p)
			}
			w.run(10 * ms)
		}
		attack()
		if w.expectUnbroken(a, b); b.dropped(drop.Discarded(bfd.DiscardAuthSequence)) == 0 || b.dropped(drop.Discarded(bfd.DiscardAuthSecret)) == 0 {
			t.Errorf("%s: %v", monitor, b.Drops.Snapshot())
		}
		a.kill()
		for range 4 {
			attack()
		}
		if b.session().State == bfd.Up {
			t.Errorf("%s: it is kept Up", monitor)
		}
	}
}
