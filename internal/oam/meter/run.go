package meter

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
	"github.com/lspoam/lspoam/oamtlv"
)

const (
	// usualTimeout is how long a query waits for its response, unless the plan gives a timeout.
	usualTimeout = 10 * time.Second
	// clearAfter is how many results in a row must be within a crossed threshold to clear it.
	clearAfter = 3
	// reportUnanswered is how many unanswered queries in a row are reported as a problem.
	reportUnanswered = 3
)

// A Plan says what to measure.
type Plan struct {
	Channel mpls.Channel
	oamtlv.Measurement
	// Count is how many queries to send, and zero for no end.
	Count   int
	Timeout time.Duration
}

// A Report gives the results so far. Its Channel says whether Loss or Delay is in use.
type Report struct {
	Plan
	Queries, Responses uint64
	// Unsent counts the queries and test messages of inferred loss that this node could not send.
	// They also count as lost.
	Unsent uint64
	Loss   pm.LossMeter
	Delay  pm.DelayMeter
	// Exceeded says that the threshold is crossed.
	Exceeded bool
	// Problem says why there is no fresh result, if that is known.
	Problem string
	Ended   bool
}

// News is what a Run tells its owner.
type News uint8

// News.
const (
	Measured News = iota + 1
	Crossed
	Cleared
	Ended
)

// A Run is one measurement of which this node is the querier.
type Run struct {
	Report
	// Latest is the result that tell was last called with.
	Latest Result

	meter *Meter
	end   *end
	id    pm.SessionID
	tell  func(News)

	running     bool
	pace        time.Duration // the interval, or the longer one that the responder wants
	next, test  timer.Timer
	pending     []query // oldest first
	unanswered  int     // in a row
	within      int     // results in a row that are within the threshold
	initialized bool
	unbroken    time.Time // when the query of the latest result left; zero after a break
}

type query struct {
	stamp pm.Timestamp
	at    time.Time
	// uncounted says that a direct loss query left without its count.
	uncounted bool
}

// NewRun returns a paused measurement. It calls tell with each result, and tell may stop it.
func (s *Meter) NewRun(p *path.Path, plan Plan, tell func(News)) (*Run, error) {
	r := &Run{Report: Report{Plan: plan}, meter: s, end: s.endOf(p), tell: tell, pace: plan.Interval}
	switch plan.Channel {
	case mpls.ChannelDirectLoss:
		if err := s.Count(p); err != nil {
			return nil, err
		}
	case mpls.ChannelDelay:
		s.offerStamping(r.end)
	}
	for r.id == 0 || s.runs[r.id] != nil {
		r.id = pm.SessionID(s.Random.Uint32()) & pm.MaxSessionID
	}
	s.runs[r.id], r.end.runs = r, append(r.end.runs, r)
	return r, nil
}

// SetRunning starts or pauses the queries. Loss during a pause is found after it.
func (r *Run) SetRunning(running bool) {
	if r.Ended || running == r.running {
		return
	}
	r.running = running
	if !running {
		r.unbroken = time.Time{}
		r.meter.Timers.Stop(&r.next)
		r.meter.Timers.Stop(&r.test)
		return
	}
	r.after(&r.next, 0, r.query)
	if r.Channel == mpls.ChannelInferredLoss {
		r.after(&r.test, r.TestInterval, r.sendTest)
	}
}

// Stop ends the measurement without calling tell.
func (r *Run) Stop() {
	if !r.Ended {
		r.SetRunning(false)
		r.Ended = true
		delete(r.meter.runs, r.id)
		r.end.runs = slices.DeleteFunc(r.end.runs, func(other *Run) bool { return other == r })
	}
}

func (r *Run) fail(problem string) {
	r.Problem = problem
	r.finish()
}

func (r *Run) finish() {
	r.Stop()
	r.tell(Ended)
}

func (r *Run) after(t *timer.Timer, d time.Duration, fire func()) {
	r.meter.Timers.Set(t, r.meter.Now().Add(d), fire)
}

func (r *Run) header(code pm.Code) pm.Header {
	h := pm.Header{PerClass: r.PerClass || r.Channel == mpls.ChannelDelay, Code: code, Session: r.id}
	if h.PerClass {
		h.DS = pm.ClassSelector(r.Class)
	}
	return h
}

func (r *Run) sendLoss(code pm.Code, stamp pm.Timestamp) error {
	m := pm.Loss{Header: r.header(code), Extended: true, Octets: r.Octets, Format: r.TimestampFormat, Origin: stamp}
	err := r.meter.sendLoss(r.end, r.Channel, r.Class, &m)
	if err != nil && r.Channel == mpls.ChannelInferredLoss {
		r.Unsent++
	}
	return err
}

// sendTest sends a query that wants no response, which any responder can ignore.
func (r *Run) sendTest() {
	r.after(&r.test, r.TestInterval, r.sendTest)
	_ = r.sendLoss(pm.NoResponse, r.meter.Clock().Stamp(r.TimestampFormat, r.meter.Now())) // Unsent shows a failure
}

func (r *Run) allSent() bool { return r.Count > 0 && r.Queries >= uint64(r.Count) }

func (r *Run) query() {
	s, timeout := r.meter, cmp.Or(r.Timeout, usualTimeout)
	clock := s.Clock()
	q := query{at: s.Now()}
	q.stamp = clock.Stamp(r.TimestampFormat, q.at)
	var err error
	if r.Channel == mpls.ChannelDelay {
		m := pm.Delay{Header: r.header(pm.InBand), Querier: r.TimestampFormat, Timestamps: [4]pm.Timestamp{q.stamp}}
		err = s.send(r.end, r.Channel, r.Class, m.Append(nil))
	} else {
		err = r.sendLoss(pm.InBand, q.stamp)
		q.uncounted = r.Channel == mpls.ChannelDirectLoss && r.end.uncounted
	}
	r.pending = append(slices.DeleteFunc(r.pending, func(old query) bool { return q.at.Sub(old.at) > timeout }), q)
	switch {
	case err != nil:
		r.Problem = fmt.Sprintf("queries cannot be sent: %v", err)
	case q.uncounted:
		r.Problem = notCounted("outgoing")
	case r.unanswered >= reportUnanswered:
		r.Problem = fmt.Sprintf("nothing answered the last %d queries", r.unanswered)
	}
	r.unanswered++
	r.Queries++
	if r.allSent() {
		r.after(&r.next, timeout, r.finish)
	} else {
		r.after(&r.next, r.pace, r.query)
	}
}

// settle takes the response to the pending query i, and reports whether it carries
// data. Responses to earlier queries are no longer accepted.
func (r *Run) settle(i int, h *pm.Header) (query, bool) {
	q := r.pending[i]
	r.pending = slices.Delete(r.pending, 0, i+1)
	r.Responses++
	r.unanswered, r.Problem = 0, ""
	if least, ok := h.QueryInterval(); ok {
		r.pace = max(r.Interval, least)
	}
	if h.Code != pm.Success {
		r.Problem = "the far end says: " + h.Code.String()
	}
	if h.Code == pm.Initializing && r.Count > 0 && !r.initialized {
		r.initialized = true // it does not use up a query
		r.Count++
		r.after(&r.next, r.pace, r.query)
	}
	return q, h.Code == pm.Success
}

func notCounted(direction string) string {
	return "the kernel does not count the " + direction + " traffic; another tc program may take it first (bpftool net lists them)"
}

func (r *Run) takeLoss(m *pm.Loss, counted bool) bool {
	i := slices.IndexFunc(r.pending, func(q query) bool { return q.stamp == m.Origin })
	if i < 0 || m.Octets != r.Octets || m.PerClass != r.PerClass {
		return false
	}
	q, hasData := r.settle(i, &m.Header)
	switch {
	case q.uncounted:
		r.Problem = notCounted("outgoing")
	case hasData && !counted:
		r.Problem = notCounted("incoming")
	}
	before := r.Loss
	hasResult := hasData && counted && !q.uncounted && r.Loss.Add(m, q.at)
	if r.Loss.Unmeasurable > before.Unmeasurable {
		r.unbroken = time.Time{}
	}
	if hasResult {
		r.note(Result{
			Octets: r.Octets, Outbound: carriedSince(&before.Outbound, &r.Loss.Outbound), Inbound: carriedSince(&before.Inbound, &r.Loss.Inbound),
		}, q.at)
		// A threshold is for one interval, and lost responses make a result span several.
		intervals := max(uint64((r.Loss.Span+r.pace/2)/r.pace), 1)
		lost := max(r.Loss.Outbound.LastLost, r.Loss.Inbound.LastLost)
		r.measured(r.LossThreshold != oamtlv.NoLossThreshold && lost > uint64(r.LossThreshold)*intervals)
	}
	r.endIfDone()
	return true
}

// takeDelay matches the latest query sent no later than the response's T1. The match is not exact,
// since the kernel may have written a later T1 as the query left.
func (r *Run) takeDelay(m *pm.Delay, arrived time.Time) bool {
	i := len(r.pending) - 1
	for i >= 0 && int64(m.Timestamps[2]-r.pending[i].stamp) < 0 {
		i--
	}
	if i < 0 || m.Querier != r.TimestampFormat {
		return false
	}
	q, hasData := r.settle(i, &m.Header)
	hasResult := hasData && r.Delay.Add(m, r.meter.Clock(), arrived, r.meter.Now().Sub(q.at))
	if hasResult {
		r.note(Result{IsDelay: true, TwoWay: r.Delay.TwoWay.Last}, q.at)
		r.measured(r.DelayThreshold > 0 && r.Delay.TwoWay.Last > r.DelayThreshold)
	}
	r.endIfDone()
	return true
}

func (r *Run) endIfDone() {
	if !r.Ended && r.allSent() && len(r.pending) == 0 {
		r.finish()
	}
}

func (r *Run) measured(over bool) {
	r.within++
	if over {
		r.within = 0
	}
	switch {
	case over && !r.Exceeded:
		r.Exceeded = true
		r.tell(Crossed)
	case r.within >= clearAfter && r.Exceeded:
		r.Exceeded = false
		r.tell(Cleared)
	default:
		r.tell(Measured)
	}
}
