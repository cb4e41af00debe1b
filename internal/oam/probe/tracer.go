package probe

import (
	"errors"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/echo"
	"github.com/lspoam/lspoam/internal/oam/trace"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/lspping"
)

// A tracer sends a trace's questions, and gathers their answers.
type tracer struct {
	prober    *Prober
	flow      path.Flow
	replyMode lspping.ReplyMode
	timeout   time.Duration
	pacer     *rate.Limiter
	onHop     func(trace.Hop) // may be nil
	onBranch  func(trace.Branch)
	onEnd     func()

	follow func(*path.Flow)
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
	pr := t.prober
	o.FECs, o.First = pr.Router.Node.Outbound(t.flow.Path), echo.Downstream(pr.Router, t.flow.Path, t.flow.Source.IsValid(), t.flow.Source.Is6())
	o.Entropy = entropyOf(t.flow)
	t.trace, t.handle = trace.New(o), pr.Echo.Await(t.takeReply)
	t.follow = pr.follower(t.flow.Path)
	t.beginRound()
}

func (t *tracer) stop() {
	if t.trace != nil {
		t.trace = nil
		t.prober.Clock.Stop(&t.next)
		t.prober.Echo.Release(t.handle)
		t.onEnd()
	}
}

func (t *tracer) beginRound() {
	t.before += uint32(len(t.questions))
	t.questions, t.answers, t.began = t.trace.Questions(), nil, t.prober.Clock.Now()
	if len(t.questions) == 0 {
		t.stop()
	} else {
		t.sendLater()
	}
}

func (t *tracer) sendLater() {
	now := t.prober.Clock.Now()
	t.prober.Clock.After(&t.next, t.pacer.ReserveN(now, 1).DelayFrom(now), t.send)
}

func (t *tracer) send() {
	pr, q := t.prober, t.questions[len(t.answers)]
	request := lspping.Message{ReplyMode: t.replyMode, Handle: t.handle, Sequence: t.before + uint32(len(t.answers)) + 1, TLVs: []lspping.TLV{q.FECs}}
	if q.Mapping != nil {
		request.TLVs = append(request.TLVs, *q.Mapping)
	}
	if q.Mapping == nil || !q.Mapping.Router.IsMulticast() { // RFC 8029 section 4.8
		request.Flags = lspping.ValidateFEC
	}
	t.follow(&t.flow)
	t.flow.TTL = q.TTL
	if q.Destination.IsValid() {
		t.flow.Steer(q.Destination)
	}
	pr.Echo.Stamp(&t.flow, &request)
	err := pr.Echo.Send(&t.flow, &request)
	if errors.Is(err, link.ErrUnresolved) && pr.Clock.Now().Sub(t.began) < t.timeout {
		pr.Clock.After(&t.next, session.FirstResend, t.send)
		return
	}
	t.answers = append(t.answers, trace.Hop{TTL: q.TTL, Destination: q.Destination, Sent: pr.Clock.Now(), Err: err})
	switch {
	case len(t.answers) < len(t.questions):
		t.sendLater()
	case err != nil:
		t.endRound()
	default:
		pr.Clock.After(&t.next, t.timeout, t.endRound)
	}
}

func (t *tracer) takeReply(r *echo.Reply) bool {
	i := r.Sequence - t.before - 1
	if i >= uint32(len(t.answers)) || t.answers[i].Answered {
		return false
	}
	hop := &t.answers[i]
	hop.Answered, hop.From, hop.Result, hop.RTT = true, r.From, r.Result, t.prober.Clock.Now().Sub(hop.Sent)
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
