package bootstrap

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/trace"
	"github.com/lspoam/lspoam/lspping"
)

const (
	// DefaultMaxTTL is how far a trace goes unless it is told.
	DefaultMaxTTL = 30
	// traceRate is in requests a second. It is half of what this program answers for
	// sources that it does not know.
	traceRate = 50
)

func newTracePacer(requestRate int) *rate.Limiter {
	return rate.NewLimiter(rate.Limit(min(traceRate, requestRate)), 1)
}

// traceReplyMode avoids the control channel where it can, since a transit router has no
// way back along most paths.
func traceReplyMode(f *path.Flow) lspping.ReplyMode {
	switch m := f.Path.Monitor; {
	case !f.Source.IsValid():
		return lspping.ReplyControlChannel
	case m != nil && m.ReplyMode == lspping.ReplyRouterAlert:
		return m.ReplyMode
	default:
		return lspping.ReplyUDP
	}
}

// TraceOptions says how to trace.
type TraceOptions struct {
	Aim
	Timeout time.Duration
	MaxTTL  uint8
	// Form is the only one to use, unless MayFallBack is set.
	Form        trace.Form
	MayFallBack bool
	Multipath   bool
}

// A TraceStep is a hop, or else a branch that has ended.
type TraceStep struct {
	Hop   *trace.Hop
	Ended *trace.Branch
}

// A Trace is one that was asked for.
type Trace struct {
	// Steps has room for every step, and is closed after the last. Any goroutine may read it.
	Steps chan TraceStep
	// Stop ends the trace, if it has not ended. It is for the agent's goroutine.
	Stop func()
}

// StartTrace follows a path hop by hop, the way that its first session goes.
func (a *Agent) StartTrace(name string, o TraceOptions) (*Trace, error) {
	flow, _, release, err := a.aim(name, &PingOptions{Aim: o.Aim})
	if err != nil {
		return nil, err
	}
	switch sessions := a.byPath.Get(flow.Path); {
	case o.ReplyMode == lspping.ReplyNone:
		err = errors.New("a trace needs replies")
	case o.Multipath && !flow.Source.IsValid():
		err = errors.New("without IP there is no address to pick a branch by")
	case len(sessions) > 0 && sessions[0].flow.Source.IsValid():
		flow.Steer(sessions[0].flow.Destination())
	}
	if err != nil {
		release()
		return nil, fmt.Errorf("%w trace %q: %w", ErrCannot, flow.Path.Name, err)
	}

	t := &Trace{Steps: make(chan TraceStep, 2*trace.MaxBranches*(int(o.MaxTTL)+1))}
	run := &tracer{
		agent: a, flow: flow, replyMode: cmp.Or(o.ReplyMode, traceReplyMode(&flow)), timeout: o.Timeout, pacer: newTracePacer(a.Config.Node.RequestRate),
		onHop: func(h trace.Hop) { t.Steps <- TraceStep{Hop: &h} }, onBranch: func(b trace.Branch) { t.Steps <- TraceStep{Ended: &b} },
		onEnd: func() { release(); close(t.Steps) },
	}
	t.Stop = run.stop
	destinations := []netip.Addr{flow.Destination()}
	if o.Multipath {
		destinations = withNeighbours(destinations)
	}
	run.start(trace.Options{Destinations: destinations, MaxTTL: o.MaxTTL, Form: o.Form, MayFallBack: o.MayFallBack})
	return t, nil
}

// withNeighbours adds every address that differs from those only in its last byte.
func withNeighbours(first []netip.Addr) []netip.Addr {
	all, address := slices.Clone(first), first[0].AsSlice()
	for host := 1; host < 255; host++ {
		address[len(address)-1] = byte(host)
		if a, _ := netip.AddrFromSlice(address); !slices.Contains(first, a) {
			all = append(all, a)
		}
	}
	return all
}

// A tracer sends a trace's questions, and gathers their answers.
type tracer struct {
	agent     *Agent
	flow      path.Flow
	replyMode lspping.ReplyMode
	timeout   time.Duration
	pacer     *rate.Limiter
	onHop     func(trace.Hop) // may be nil
	onBranch  func(trace.Branch)
	onEnd     func()

	trace  *trace.Trace // nil once it has ended
	handle uint32
	next   timer.Timer

	// Of the round under way. Its questions have the sequence numbers after before.
	before    uint32
	questions []trace.Question
	answers   []trace.Hop // one for each that was sent
	began     time.Time
}

func (t *tracer) start(o trace.Options) {
	a := t.agent
	o.FECs, o.First = a.Config.Node.Outbound(t.flow.Path), a.downstreamOf(t.flow.Path, t.flow.Source.IsValid(), t.flow.Source.Is6())
	t.trace, t.handle = trace.New(o), unused(a.Random, a.waiting)
	a.waiting[t.handle] = t.takeReply
	t.beginRound()
}

func (t *tracer) stop() {
	if t.trace != nil {
		t.trace = nil
		t.agent.timers.Stop(&t.next)
		delete(t.agent.waiting, t.handle)
		t.onEnd()
	}
}

func (t *tracer) beginRound() {
	t.before += uint32(len(t.questions))
	if t.questions, t.answers, t.began = t.trace.Questions(), nil, t.agent.Now(); len(t.questions) == 0 {
		t.stop()
	} else {
		t.sendLater()
	}
}

func (t *tracer) sendLater() {
	now := t.agent.Now()
	t.agent.after(&t.next, t.pacer.ReserveN(now, 1).DelayFrom(now), t.send)
}

func (t *tracer) send() {
	a, q := t.agent, t.questions[len(t.answers)]
	request := lspping.Message{ReplyMode: t.replyMode, Handle: t.handle, Sequence: t.before + uint32(len(t.answers)) + 1, TLVs: []lspping.TLV{q.FECs}}
	if q.Mapping != nil {
		request.TLVs = append(request.TLVs, *q.Mapping)
	}
	if q.Mapping == nil || !q.Mapping.Router.IsMulticast() { // RFC 8029 section 4.8
		request.Flags = lspping.ValidateFEC
	}
	if t.flow.TTL = q.TTL; q.Destination.IsValid() {
		t.flow.Steer(q.Destination)
	}
	a.stamp(&t.flow, &request)
	err := route.Send(a.Router.Request(&t.flow), &request, link.Options{})
	if errors.Is(err, link.ErrUnresolved) && a.Now().Sub(t.began) < t.timeout {
		a.after(&t.next, firstResend, t.send)
		return
	}
	switch t.answers = append(t.answers, trace.Hop{TTL: q.TTL, Destination: q.Destination, Sent: a.Now(), Err: err}); {
	case len(t.answers) < len(t.questions):
		t.sendLater()
	case err != nil:
		t.endRound()
	default:
		a.after(&t.next, t.timeout, t.endRound)
	}
}

func (t *tracer) takeReply(r *reply) bool {
	i := r.Sequence - t.before - 1
	if i >= uint32(len(t.answers)) || t.answers[i].Answered {
		return false
	}
	hop := &t.answers[i]
	hop.Answered, hop.From, hop.Result, hop.RTT = true, r.from, r.Result, t.agent.Now().Sub(hop.Sent)
	for _, tlv := range r.TLVs {
		if d, ok := tlv.(lspping.Downstream); ok {
			hop.Downstream = append(hop.Downstream, d)
		}
	}
	if len(t.answers) == len(t.questions) && !slices.ContainsFunc(t.answers, func(h trace.Hop) bool { return !h.Answered }) {
		t.endRound()
	}
	return true
}

func (t *tracer) endRound() {
	hops, ended := t.trace.Take(t.answers)
	for _, h := range hops {
		if t.onHop != nil {
			t.onHop(h)
		}
	}
	for _, b := range ended {
		t.onBranch(b)
	}
	t.beginRound()
}
