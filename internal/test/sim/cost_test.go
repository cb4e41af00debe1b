package sim

import (
	"fmt"
	"runtime"
	"testing"
	"time"
)

// A shape is a kind of large node. path returns its i-th path, before (0) or after (1) a change.
type shape struct {
	name string
	path func(i, version int) string
	// fixed holds paths that are there all the time.
	fixed []string
}

func nthAddress(i int) string { return fmt.Sprintf("10.%d.%d.%d", 1+i>>16, i>>8&0xff, i&0xff) }

func incoming(i, fec, label int, more string) string {
	return fmt.Sprintf("{name: q%d, fec: 'ldp:%s/32', in: {label: %d}, %s}", i, nthAddress(fec), label, more)
}

func outgoing(i, hop, label int) string {
	return fmt.Sprintf("{name: q%d, fec: 'ldp:%s/32', out: {link: core, next_hop: %s, labels: [%d]}, monitor: {interval: 1s}}", i, nthAddress(i), nthAddress(hop), label)
}

var shapes = []shape{
	{name: "own FEC and label", path: func(i, v int) string { return incoming(i, i, 1000+2*i+v, "") }},
	{name: "shared FEC", path: func(i, v int) string { return incoming(i, 0, 1000+2*i+v, "") }},
	{name: "shared label", path: func(i, v int) string { return incoming(i, i, 1000+v, "") }},
	{name: "shared FEC and label", path: func(i, v int) string { return incoming(i, 0, 1000+v, "") }},
	{name: "shared server", path: func(i, v int) string { return incoming(i, i, 1000+2*i+v, "server: s") }, fixed: []string{bindingOf("s", 100)}},
	{name: "shared next hop", path: func(i, v int) string { return outgoing(i, v, 1000+i) }},
	{name: "own next hop", path: func(i, v int) string { return outgoing(i, 2*i+v, 1000+i) }},
}

func (s shape) list(n, version int) []string {
	texts := append([]string(nil), s.fixed...)
	for i := range n {
		texts = append(texts, s.path(i, version))
	}
	return texts
}

// loneNode has no neighbour, and keeps no events.
func loneNode(t testing.TB) *simNode {
	w := newWorld(t, 1)
	w.carry = lose
	n := w.start(addrA, setup{stored: true})
	n.dropEvents()
	return n
}

// A bulkRoute does the caller's share of a change at once, and returns the node's share.
type bulkRoute struct {
	name    string
	prepare func(n *simNode, texts []string) func() error
}

var bulkRoutes = []bulkRoute{
	{"reload", func(n *simNode, texts []string) func() error {
		c, err := n.Config().ParseNext(paths(texts...).yaml(addrA))
		n.world.must(err)
		return func() error { return n.reloadConfig(c) }
	}},
	{"SetPaths", func(n *simNode, texts []string) func() error {
		objects := n.world.pathObjects(texts...)
		return func() error {
			refused, err := n.setObjects("rsvp", objects)
			return refused.all(err)
		}
	}},
}

var bulkSteps = [...]string{"add", "change", "remove"}

// steps returns the list of paths after each of the bulkSteps.
func (s shape) steps(n int) [len(bulkSteps)][]string {
	return [...][]string{s.list(n, 0), s.list(n, 1), s.fixed}
}

// allocated returns the bytes that a change allocates, with the work that is due at once.
func (n *simNode) allocated(change func() error) float64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	n.world.must(change())
	n.world.run(0)
	runtime.ReadMemStats(&after)
	return float64(after.TotalAlloc - before.TotalAlloc)
}

// costSlack allows for maps and slices, which grow in steps.
const costSlack = 1.5

func TestChangeOfManyPathsAllocatesInProportion(t *testing.T) {
	const few, many = 400, 1600
	for _, s := range shapes {
		for _, route := range bulkRoutes {
			t.Run(s.name+" by "+route.name, func(t *testing.T) {
				perPath := func(count int) (bytes [len(bulkSteps)]float64) {
					n := loneNode(t)
					for i, texts := range s.steps(count) {
						bytes[i] = n.allocated(route.prepare(n, texts)) / float64(count)
						if got := len(n.runningPaths()); got != len(texts) {
							t.Fatalf("%s: %d paths, want %d", bulkSteps[i], got, len(texts))
						}
					}
					return bytes
				}
				small, large := perPath(few), perPath(many)
				for i, step := range bulkSteps {
					if large[i] > costSlack*small[i] {
						t.Errorf("%s: %.0f bytes for each of %d paths, and %.0f for each of %d", step, small[i], few, large[i], many)
					}
				}
			})
		}
	}
}

// smallChanges each end with the node as it was. Their path is one more of the node's shape.
var smallChanges = []struct {
	name string
	do   func(n *simNode, s shape)
}{
	{"AddPath", func(n *simNode, s shape) {
		n.world.must(n.addPath(s.path(spareIndex, 0)))
		n.world.must(n.removePath(fmt.Sprint("q", spareIndex)))
	}},
	{"SetPaths", func(n *simNode, s shape) {
		n.world.must(n.setPaths("bgp", s.path(spareIndex, 0)))
		n.world.must(n.setPaths("bgp", s.path(spareIndex, 1)))
		n.world.must(n.setPaths("bgp"))
	}},
	{"disable and lock", func(n *simNode, _ shape) {
		for _, on := range []bool{true, false} {
			n.world.must(n.disable("q0", on))
			n.world.must(n.lock("q0", on))
		}
	}},
}

// spareIndex is beyond the paths of any large node.
const spareIndex = 100_000

func largeNode(t testing.TB, s shape, count int) *simNode {
	n := loneNode(t)
	n.allocated(bulkRoutes[0].prepare(n, s.list(count, 0)))
	return n
}

func TestChangeOfOnePathAllocatesTheSameOnALargeNode(t *testing.T) {
	const few, many, repeats = 50, 3200, 8
	for _, s := range shapes {
		t.Run(s.name, func(t *testing.T) {
			small, large := largeNode(t, s, few), largeNode(t, s, many)
			for _, change := range smallChanges {
				// The least of several tries leaves out a map that happens to grow.
				least := func(n *simNode) float64 {
					try := func() error { change.do(n, s); return nil }
					bytes := n.allocated(try)
					for range repeats {
						bytes = min(bytes, n.allocated(try))
					}
					return bytes
				}
				if x, y := least(small), least(large); y > costSlack*x {
					t.Errorf("%s: %.0f bytes among %d paths, and %.0f among %d", change.name, x, few, y, many)
				}
			}
		})
	}
}

func TestMemoryIsFlatWhilePathsComeAndGo(t *testing.T) {
	const batch, warmUp, rounds = 200, 4, 16
	// One small object for each path would be more than this.
	const mostForEachPath = 24
	for name, nth := range map[string]func(int) string{
		"new next hops":       func(i int) string { return outgoing(i, i, 1000) },
		"new labels and FECs": func(i int) string { return incoming(i, i, 1000+i, "") },
	} {
		t.Run(name, func(t *testing.T) {
			byEach(t, listRoutes, func(t *testing.T, _ *world, route listRoute) {
				n, before := loneNode(t), 0
				for round := range warmUp + rounds {
					if round == warmUp {
						before = liveHeap()
					}
					var texts []string
					for i := range batch {
						texts = append(texts, nth(round*batch+i))
					}
					n.world.must(route.set(n, texts...))
					n.world.run(10 * ms)
					n.world.must(route.set(n))
					n.world.run(time.Minute)
					n.flush()
				}
				if kept := (liveHeap() - before) / (rounds * batch); kept > mostForEachPath {
					t.Errorf("%d bytes stay for each path that is gone", kept)
				}
				runtime.KeepAlive(n)
			})
		})
	}
}

func BenchmarkChangeOfManyPaths(b *testing.B) {
	for _, s := range shapes {
		for _, route := range bulkRoutes {
			for _, count := range []int{2500, 10_000} {
				b.Run(fmt.Sprintf("%s/%s/%d", s.name, route.name, count), func(b *testing.B) {
					n, steps := loneNode(b), s.steps(count)
					var spent [len(bulkSteps)]time.Duration
					for b.Loop() {
						for i, texts := range steps {
							change := route.prepare(n, texts)
							began := time.Now()
							n.world.must(change())
							n.world.run(0)
							spent[i] += time.Since(began)
						}
						n.world.run(time.Minute)
					}
					b.ReportMetric(0, "ns/op") // it would include the caller's share
					for i, step := range bulkSteps {
						b.ReportMetric(float64(spent[i])/float64(b.N*count), "ns/"+step)
					}
				})
			}
		}
	}
}

func BenchmarkChangeOfOnePath(b *testing.B) {
	for _, s := range shapes {
		for _, change := range smallChanges {
			for _, count := range []int{100, 10_000} {
				b.Run(fmt.Sprintf("%s/%s/%d", s.name, change.name, count), func(b *testing.B) {
					n := largeNode(b, s, count)
					b.ReportAllocs()
					for b.Loop() {
						change.do(n, s)
						n.world.run(0)
					}
				})
			}
		}
	}
}
