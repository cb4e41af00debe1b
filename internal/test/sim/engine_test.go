package sim

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/mpls"
)

func kernelPair(t *testing.T, a, b setup) (*world, *simNode, *simNode) {
	w := newWorld(t, 1)
	w.inKernel = true
	x, y := w.pair(a, b)
	w.expectUp(5*time.Second, x, y)
	w.run(3 * time.Second)
	return w, x, y
}

func TestKernelKeepsSessionsThroughAStallAndReportsACut(t *testing.T) {
	const peer = "{address: %s, local: %s, interval: 10ms}"
	for name, ends := range map[string][2]setup{
		"UDP":  {paths(ingressPath("")), paths(egressPath)},
		"CV":   {paths(ingressTP("cv: true")), paths(egressTP)},
		"peer": {{peers: []string{fmt.Sprintf(peer, addrB, addrA)}}, {peers: []string{fmt.Sprintf(peer, addrA, addrB)}}},
	} {
		t.Run(name, func(t *testing.T) {
			w, a, b := kernelPair(t, ends[0], ends[1])
			a.frozenUntil = w.now.Add(2 * time.Second)
			w.run(3 * time.Second)
			if downs := a.session().Downs + b.session().Downs; downs != 0 || a.kernel.taken < 300 || b.kernel.taken < 300 {
				t.Fatalf("%d Downs; the kernels took %d and %d packets", downs, a.kernel.taken, b.kernel.taken)
			}
			w.carry = cutToward(a)
			w.run(latency)
			heard, seen := a.kernel.slots[0].seenAt, len(a.events)
			w.runUntil(time.Second, func() bool { return len(a.events) > seen })
			if took := a.Now().Sub(heard); took < 30*ms || took > 30*ms+slack || a.session().State != bfd.Down || a.kernel.held() != 0 {
				t.Fatalf("after %v, with %d slots:%s", took, a.kernel.held(), brief(a.session()))
			}
		})
	}
}

func TestKernelStopsTakingALabelThatHasGone(t *testing.T) {
	for _, others := range []int{0, 255} {
		w, _, b := kernelPair(t, paths(ingressPath("")), paths(egressPath))
		b.Loop.SetLabel(100, false, 0)
		b.frozenUntil = w.now.Add(ms)
		for range others {
			b.Loop.SetLabel(999, false, 0)
		}
		w.run(100 * ms)
		if b.session().State == bfd.Up {
			t.Errorf("with %d other changes it is still Up", others)
		}
	}
}

func TestKernelStopsTakingAFormerLabel(t *testing.T) {
	w, _, b := kernelPair(t, paths(ingressTP("cv: true")), paths(egressTP))
	b.Loop.SetLabel(200, true, 0)
	b.Loop.SetFormerLabels(200, []mpls.Label{100}, []bfd.Discriminator{b.session().Local})
	w.run(3 * time.Second)
	w.expectHealthy(b)
	b.Loop.SetFormerLabels(200, nil, nil)
	w.run(100 * ms)
	if b.session().State == bfd.Up {
		t.Fatal("it is Up on a label that is no longer its own")
	}
}

func TestKeyedSessionWithALongIntervalStaysUpInTheKernel(t *testing.T) {
	const peer = "{address: %s, local: %s, interval: 20s, key: 7}"
	keys := strings.Replace(key7, "meticulous-", "", 1)
	w, a, b := kernelPair(t, setup{keys: keys, peers: []string{fmt.Sprintf(peer, addrB, addrA)}}, setup{keys: keys, peers: []string{fmt.Sprintf(peer, addrA, addrB)}})
	w.run(5 * time.Minute)
	for _, n := range []*simNode{a, b} {
		if s := n.session(); s.Downs != 0 || s.Discarded != 0 || n.kernel.held() != 1 {
			t.Errorf("%d discarded, %d slots:%s", s.Discarded, n.kernel.held(), brief(s))
		}
	}
}

func TestKernelSoonStopsTakingManyLabelsThatHaveGone(t *testing.T) {
	const count = 200
	x, y := bothEnds(count, "", "bootstrap: rfc5884")
	w, _, b := kernelPair(t, x.with("10ms", "300ms"), y)
	w.run(10 * time.Second)
	if b.kernel.held() != count {
		t.Fatalf("the kernel has %d sessions", b.kernel.held())
	}
	for i := range mpls.Label(count) {
		b.Loop.SetLabel(100*(i+1), false, 0)
	}
	if w.run(2 * time.Second); b.kernel.held() != 0 {
		t.Fatalf("%d are still Up", b.kernel.held())
	}
}

func TestSessionWaitsForItsTimersWhileTheKernelIsFull(t *testing.T) {
	w, a, b := kernelPair(t, paths(ingressTP("cv: true")), paths(egressTP))
	a.kernel.load, w.carry = 0.8, cutToward(a)
	w.run(100 * ms)
	w.carry = deliver
	if w.run(10 * time.Second); a.session().State != bfd.Up || a.session().TxInterval != time.Second {
		t.Fatal(brief(a.session()))
	}
	a.kernel.load = 0.5
	if w.run(10 * time.Second); a.session().TxInterval != 10*ms {
		t.Fatal(brief(a.session()))
	}
	w.expectHealthy(a, b)
}
