package probe

import (
	"container/list"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/trace"
)

const (
	// maxQueuedRunning bounds the traces that the node runs by itself at one time.
	maxQueuedRunning = 32
	// queuedTimeout lets a trace into silence end before the alarm is raised.
	queuedTimeout = 700 * time.Millisecond
)

// A Job is a trace that the node runs by itself, when its turn comes.
type Job struct {
	// Urgent jobs go first, and have half of the places to themselves.
	Urgent bool
	// Start returns the flow and the addresses to trace, or none if the trace is no longer wanted.
	Start func() (path.Flow, []netip.Addr)
	// Done gets the branches, unless Start gave no address or the job was cancelled.
	Done func([]trace.Branch)

	place  *list.Element // nil unless it waits
	tracer *tracer       // nil unless it runs
}

// A Queue runs jobs, a bounded number at a time and at a bounded rate.
type Queue struct {
	prober          *Prober
	pacer           *rate.Limiter
	urgent, routine list.List // of *Job
	running         int
	next            timer.Timer
}

// NewQueue returns an empty queue.
func NewQueue(pr *Prober) *Queue { return &Queue{prober: pr, pacer: pr.newTracePacer()} }

// FollowRate takes node.request_rate as it is now.
func (q *Queue) FollowRate() {
	q.pacer.SetLimitAt(q.prober.Clock.Now(), q.prober.newTracePacer().Limit())
}

// Add has a timer start the job, so its callbacks never run within a call of the queue.
func (q *Queue) Add(j *Job) {
	j.place = q.listOf(j).PushBack(j)
	q.startSoon()
}

// Cancel ends a job, which may be nil or done.
func (q *Queue) Cancel(j *Job) {
	switch {
	case j == nil:
	case j.place != nil:
		q.listOf(j).Remove(j.place)
		j.place = nil
	case j.tracer != nil:
		j.Done = func([]trace.Branch) {}
		j.tracer.stop()
	}
}

func (q *Queue) listOf(j *Job) *list.List {
	if j.Urgent {
		return &q.urgent
	}
	return &q.routine
}

func (q *Queue) startSoon() { q.prober.Clock.After(&q.next, 0, q.startNext) }

func (q *Queue) startNext() {
	var j *Job
	switch {
	case q.urgent.Len() > 0 && q.running < maxQueuedRunning:
		j = q.urgent.Remove(q.urgent.Front()).(*Job)
	case q.routine.Len() > 0 && q.running < maxQueuedRunning/2:
		j = q.routine.Remove(q.routine.Front()).(*Job)
	default:
		return
	}
	j.place = nil
	q.startSoon()
	flow, destinations := j.Start()
	if len(destinations) == 0 {
		return
	}
	var branches []trace.Branch
	j.tracer = &tracer{
		prober: q.prober, flow: flow, replyMode: traceReplyMode(&flow), timeout: queuedTimeout, pacer: q.pacer,
		onBranch: func(b trace.Branch) { branches = append(branches, b) },
		onEnd: func() {
			j.tracer = nil
			q.running--
			q.startSoon()
			j.Done(branches)
		},
	}
	q.running++
	j.tracer.start(trace.Options{Destinations: destinations, MaxTTL: DefaultMaxTTL, MayFallBack: true})
}
