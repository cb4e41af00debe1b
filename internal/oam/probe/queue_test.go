package probe_test

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/echo"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/oam/trace"
	"github.com/lspoam/lspoam/internal/test/testnode"
	"github.com/lspoam/lspoam/oamtlv"
)

// A queue traces a path on which nothing answers, and records its jobs by their numbers.
type queue struct {
	*probe.Queue
	net           *testnode.Net
	node          *testnode.Node
	added         int
	started, done []int
}

func newQueue(t *testing.T) *queue {
	w := testnode.NewNet(t)
	n := w.Start(testnode.A, testnode.Head)
	router, random := n.Agent.Router, rand.New(n.Random())
	prober := &probe.Prober{Paths: path.NewTable(nil), Echo: echo.NewClient(router, &w.Clock, random), Router: router, Clock: &w.Clock, Random: random}
	return &queue{Queue: probe.NewQueue(prober), net: w, node: n}
}

func (q *queue) add(n int, urgent bool) (jobs []*probe.Job) {
	for range n {
		id, a := q.added, q.node.Agent
		q.added++
		j := &probe.Job{Urgent: urgent, Done: func([]trace.Branch) { q.done = append(q.done, id) }}
		j.Start = func() (path.Flow, []netip.Addr) {
			q.started = append(q.started, id)
			flow := a.Router.Node.FlowAlong(a.Path("p"), oamtlv.UDP, nil, a.Random)
			return flow, []netip.Addr{flow.Destination()}
		}
		q.Add(j)
		jobs = append(jobs, j)
	}
	return jobs
}

func TestRoutineTracesLeaveHalfOfThePlacesToUrgentOnes(t *testing.T) {
	q := newQueue(t)
	q.add(20, false)
	q.net.Run(0)
	routine := len(q.started)
	q.add(20, true)
	q.net.Run(0)
	if routine != 16 || len(q.started) != 32 || q.started[16] != 20 {
		t.Fatalf("started %v, the first %d of them routine", q.started, routine)
	}
	q.net.Run(5 * time.Minute)
	if want := []int{36, 37, 38, 39, 16, 17, 18, 19}; len(q.done) != 40 || !slices.Equal(q.started[32:], want) {
		t.Errorf("%d are done; the last to start were %v, want %v", len(q.done), q.started[32:], want)
	}
}

func TestCancelledTraceSendsAndReportsNothingAndFreesItsPlace(t *testing.T) {
	q := newQueue(t)
	jobs := q.add(18, false)
	q.net.Run(0)
	for _, j := range []*probe.Job{jobs[16], jobs[0], jobs[0], nil} {
		q.Cancel(j)
	}
	q.net.Run(0)
	if !slices.Equal(q.started[16:], []int{17}) {
		t.Errorf("started %v", q.started)
	}
	for _, j := range jobs {
		q.Cancel(j)
	}
	sent := len(q.node.Sent)
	q.net.Run(time.Minute)
	if len(q.done) > 0 || len(q.node.Sent) != sent {
		t.Errorf("%v are done, and %d more requests were sent", q.done, len(q.node.Sent)-sent)
	}
}

func TestTraceThatIsNoLongerWantedTakesNoPlace(t *testing.T) {
	q := newQueue(t)
	for _, j := range q.add(40, true) {
		j.Start = func() (path.Flow, []netip.Addr) { return path.Flow{}, nil }
	}
	q.add(1, false)
	q.net.Run(time.Minute)
	if !slices.Equal(q.done, []int{40}) {
		t.Errorf("%v are done", q.done)
	}
}
