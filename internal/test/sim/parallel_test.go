package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
)

// This file holds paths that have the same FEC, and yet are not there to replace each other.

// parallelLSPs starts n of them, each with a session of its own.
func parallelLSPs(w *world, n int, monitor string) (a, b *simNode) {
	atA, atB := bothEnds(n, "", monitor)
	var oldNew []string
	for i := 1; i <= n; i++ {
		oldNew = append(oldNew, fmt.Sprintf("'%s%d'", staticFEC[:len(staticFEC)-1], i), "'"+ldpFEC+"'")
	}
	a, b = w.pair(atA.with(oldNew...), atB.with(oldNew...))
	w.run(3 * time.Second)
	w.expectHealthy(a, b)
	return a, b
}

func TestRemovedPathLeavesNoSessionToAParallelLSP(t *testing.T) {
	w := newWorld(t, 1)
	a, b := parallelLSPs(w, 20, "cv: true")
	last := b.setup
	last.paths = last.paths[19:]
	if err := b.reloadFile(last); err != nil {
		t.Fatal(err)
	}
	w.run(2 * time.Second)
	if s := a.on("p20", ingress); s.State != bfd.Up || s.Downs > 0 || b.count(event.Removed) != 19 {
		t.Errorf("%d were removed:%s", b.count(event.Removed), brief(s))
	}
}

func TestCrossedParallelLSPsAreMisconnected(t *testing.T) {
	w := newWorld(t, 1)
	_, b := parallelLSPs(w, 2, "cv: true")
	w.carry = crossed(100, 200)
	for _, wait := range []time.Duration{50 * ms, 70 * time.Second} {
		w.run(wait)
		for _, name := range []string{"p1", "p2"} {
			if s := b.on(name, egress); !s.Defects.Has(defect.Misconnectivity) {
				t.Fatalf("after %v:%s", wait, brief(b.sessions()...))
			}
		}
	}
}

func TestMergedParallelLSPKeepsItsSession(t *testing.T) {
	w := newWorld(t, 1)
	_, b := parallelLSPs(w, 2, "cv: true")
	swap := crossed(100, 200)
	w.carry = func(p *packet) []time.Duration {
		if topLabel(p.Data) == 100 {
			return swap(p)
		}
		return deliver(p)
	}
	w.run(70 * time.Second)
	if all := b.sessions(); !b.on("p1", egress).Defects.Has(defect.Misconnectivity) || !b.on("p2", egress).Defects.Has(defect.Misconnectivity) {
		t.Error(brief(all...))
	}
}
