package sim

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/oam/status"
)

func liveHeap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

// heapOfEnds returns what each end of so many bidirectional LSPs holds.
func heapOfEnds(t *testing.T, n int) (ingress, egress int) {
	a, b := setup{node: "request_rate: 100000"}, setup{accept: "request_rate: 100000"}
	for i := range n {
		const form = "{name: p%d, fec: 'static-lsp:src=192.0.2.1,src-tunnel=7,dst=192.0.2.2,dst-tunnel=9,lsp=%[1]d', in: {label: %d}, out: {link: core, next_hop: %s, labels: [%[2]d]}%[4]s}"
		a.paths, b.paths = append(a.paths, fmt.Sprintf(form, i, 100+i, addrB, ", monitor: {interval: 1s}")), append(b.paths, fmt.Sprintf(form, i, 100+i, addrA, ""))
	}
	w := newWorld(t, 1)
	x, y := w.pair(a, b)
	for _, end := range []*simNode{x, y} {
		end.Agent.Publish, end.events, end.configured, end.setup = func(status.Event) {}, nil, nil, setup{}
	}
	if w.run(3 * time.Second); y.Agent.Sessions.Totals().ByState[bfd.Up] != n {
		t.Fatalf("%+v", y.Agent.Sessions.Totals())
	}
	both := liveHeap()
	x.Node, x.stored, x.plane = nil, nil, nil
	one := liveHeap()
	y.Node, y.stored, y.plane = nil, nil, nil
	defer runtime.KeepAlive(w)
	return both - one, one - liveHeap()
}

func TestASessionWithItsPathHoldsAtMostTwoKiB(t *testing.T) {
	const few, many = 400, 6400
	a, b := heapOfEnds(t, few)
	c, d := heapOfEnds(t, many)
	ingress, egress := (c-a)/(many-few), (d-b)/(many-few)
	if t.Logf("%d bytes at the ingress, %d at the egress", ingress, egress); max(ingress, egress) > 2048 || min(ingress, egress) < 512 {
		t.Fail()
	}
}
