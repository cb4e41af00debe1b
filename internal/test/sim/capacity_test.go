package sim

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

const (
	// At slowPacket a node has room for 0.7 s / 40 µs = 17,500 packets a second. A session at
	// 20 ms moves 115, so about 150 fit.
	slowPacket   = 40 * time.Microsecond
	fastInterval = 20 * ms
	roomFor      = 150
)

// spend has the node work on so many packets. A nil node does nothing.
func (n *simNode) spend(packets int) {
	if n != nil && n.packetCost > 0 {
		n.busyUntil = n.loopTime().Add(time.Duration(packets) * n.packetCost)
	}
}

func (n *simNode) loopTime() time.Time {
	if n.busyUntil.After(n.world.now) {
		return n.busyUntil
	}
	return n.world.now
}

// manyLSPs starts both ends of so many bidirectional LSPs. Packets cost each end what is given.
func manyLSPs(t *testing.T, count int, monitor string, costA, costB time.Duration) (w *world, a, b *simNode) {
	var ingress, egress setup
	for i := range count {
		const form = "{name: p%d, fec: 'static-lsp:src=192.0.2.1,src-tunnel=7,dst=192.0.2.2,dst-tunnel=9,lsp=%[1]d', in: {label: %d}, out: {link: core, next_hop: %s, labels: [%[2]d]}%[4]s}"
		ingress.paths = append(ingress.paths, fmt.Sprintf(form, i, 100+i, addrB, ", monitor: {"+monitor+"}"))
		egress.paths = append(egress.paths, fmt.Sprintf(form, i, 100+i, addrA, ""))
	}
	w = newWorld(t, 1)
	a, b = w.pair(ingress, egress)
	a.packetCost, b.packetCost = costA, costB
	return w, a, b
}

// expectFast wants every session Up with no Down so far, and a number in that range at fastInterval. It returns their names.
func (n *simNode) expectFast(least, most int) map[string]bool {
	n.world.t.Helper()
	fast := make(map[string]bool)
	for _, s := range n.sessions() {
		if s.State != bfd.Up || s.Downs > 0 {
			n.world.t.Fatal(n.address, brief(s))
		}
		if s.TxInterval == fastInterval && s.DetectTime == 3*fastInterval {
			fast[s.Name] = true
		}
	}
	if len(fast) < least || len(fast) > most {
		n.world.t.Fatalf("%v: %d sessions are fast, want %d to %d; %+v", n.address, len(fast), least, most, n.Loop.Load())
	}
	return fast
}

func (n *simNode) expectNeverThrottled() {
	n.world.t.Helper()
	for _, e := range n.events {
		if e.Session.Defects.Has(defect.Throttled) {
			n.world.t.Fatal(n.address, brief(e.Session))
		}
	}
}

func TestNodeOfferedThreeTimesItsCapacityKeepsAllUpAndSaysWhichAreSlow(t *testing.T) {
	for name, c := range map[string]struct {
		monitor      string
		costA, costB time.Duration
	}{
		"slow ingress": {"interval: 20ms", slowPacket, 0},
		"slow egress":  {"interval: 20ms", 0, slowPacket},
		"both slow":    {"interval: 20ms", slowPacket, slowPacket},
		"G-ACh":        {"interval: 20ms, cv: true", slowPacket, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, a, b := manyLSPs(t, 3*roomFor, c.monitor, c.costA, c.costB)
			w.run(12 * time.Second)
			a.expectFast(roomFor*3/4, roomFor*11/10)
			fast := b.expectFast(roomFor*3/4, roomFor*11/10)

			throttled := 0
			for _, s := range append(a.sessions(), b.sessions()...) {
				if !s.Defects.Has(defect.Throttled) {
					continue
				}
				throttled++
				if fast[s.Name] || !s.Alarm || s.SignalFail || !strings.Contains(s.Reason, "this node is at its capacity") {
					t.Fatal(brief(s))
				}
			}
			if counted := a.Loop.Load().Throttled + b.Loop.Load().Throttled; throttled != counted || throttled < 3*roomFor-len(fast) {
				t.Errorf("%d are fast, %d have the defect, and the loops count %d", len(fast), throttled, counted)
			}
		})
	}
}

func TestNodeWithRoomThrottlesNothingEvenAfterAPause(t *testing.T) {
	t.Parallel()
	w, a, b := manyLSPs(t, roomFor/2, "interval: 20ms", slowPacket, slowPacket)
	w.run(2 * time.Second)
	a.frozenUntil, b.frozenUntil = w.now.Add(40*ms), w.now.Add(40*ms)
	w.run(time.Second)
	a.expectFast(roomFor/2, roomFor/2)
	a.expectNeverThrottled()
	b.expectNeverThrottled()
	if got := a.Loop.Load(); got.Share < 0.3 || got.Share > 0.4 || got.Capacity < 17_000 || got.Capacity > 18_000 {
		t.Errorf("%+v", got)
	}
}

func TestNodeThatGetsSlowerThrottlesTheLatestSessionsBeforeAnyTimesOut(t *testing.T) {
	t.Parallel()
	const count = roomFor * 3 / 4
	w, a, b := manyLSPs(t, count, "interval: 20ms", slowPacket, 0)
	w.run(3 * time.Second)
	a.expectFast(count, count)

	a.packetCost = 2 * slowPacket
	w.run(5 * time.Second)
	fast := b.expectFast(roomFor/2*3/4, roomFor/2*12/10)
	sawSlow := false
	for _, e := range a.events {
		if e.Kind == event.StateChanged && e.Session.State == bfd.Up {
			if sawSlow && fast[e.Session.Name] {
				t.Fatalf("%s is fast, and one that came Up before it is not", e.Session.Name)
			}
			sawSlow = !fast[e.Session.Name]
		}
	}

	a.packetCost = slowPacket
	w.run(8 * time.Second)
	b.expectFast(count, count)
	w.expectHealthy(a, b)
}

func TestThrottledSessionsGetTheRoomOfThoseThatEnd(t *testing.T) {
	t.Parallel()
	w, a, _ := manyLSPs(t, roomFor*3/2, "interval: 20ms", slowPacket, 0)
	w.run(6 * time.Second)
	if s := a.on(fmt.Sprint("p", roomFor*3/2-1), status.Ingress); !s.Defects.Has(defect.Throttled) {
		t.Fatal(brief(s))
	}
	fewer := a.setup
	fewer.paths = fewer.paths[roomFor:]
	if _, err := a.tryReload(fewer); err != nil {
		t.Fatal(err)
	}
	w.run(5 * time.Second)
	a.expectFast(roomFor/2, roomFor/2)
	w.expectHealthy(a)
}

func TestReloadToTimersThatDoNotFitTakesNoSessionDown(t *testing.T) {
	t.Parallel()
	w, a, b := manyLSPs(t, 3*roomFor, "interval: 1s", slowPacket, 0)
	w.run(4 * time.Second)
	a.reload("interval: 1s", "interval: 20ms")
	w.run(10 * time.Second)
	b.expectFast(roomFor*3/4, roomFor*12/10)
}
