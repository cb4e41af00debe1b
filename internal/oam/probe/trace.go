package probe

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/lspoam/lspoam/internal/model/path"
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

func (pr *Prober) newTracePacer() *rate.Limiter {
	return rate.NewLimiter(rate.Limit(min(traceRate, pr.Router.Node.RequestRate)), 1)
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
	Options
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

// Trace follows a path that has an outgoing side hop by hop, the way that its first session goes.
func (pr *Prober) Trace(subject Subject, o TraceOptions) (*Trace, error) {
	name, flow := subject.Path.Name, pr.flowTo(subject, 0, o.Class)
	if _, err := pingRequest(subject, &flow, &PingOptions{Options: o.Options}); err != nil {
		return nil, fmt.Errorf("%w test %q: %w", path.ErrCannot, name, err)
	}
	switch {
	case o.ReplyMode == lspping.ReplyNone:
		return nil, fmt.Errorf("%w trace %q: a trace needs replies", path.ErrCannot, name)
	case o.Multipath && !flow.Source.IsValid():
		return nil, fmt.Errorf("%w trace %q: without IP there is no address to pick a branch by", path.ErrCannot, name)
	case subject.Session != nil && subject.Session.Flow.Source.IsValid():
		flow.Steer(subject.Session.Flow.Destination())
	}
	release := pr.trackNextHop(subject.Path)
	t := &Trace{Steps: make(chan TraceStep, 2*trace.MaxBranches*(int(o.MaxTTL)+1))}
	run := &tracer{
		prober: pr, flow: flow, replyMode: cmp.Or(o.ReplyMode, traceReplyMode(&flow)), timeout: o.Timeout, pacer: pr.newTracePacer(),
		onHop: func(h trace.Hop) { t.Steps <- TraceStep{Hop: &h} }, onBranch: func(b trace.Branch) { t.Steps <- TraceStep{Ended: &b} },
		onEnd: func() { release(); close(t.Steps) },
	}
	t.Stop = run.stop
	destinations := []netip.Addr{flow.Destination()}
	if o.Multipath {
		destinations = WithNeighbours(destinations)
	}
	run.start(trace.Options{Destinations: destinations, MaxTTL: o.MaxTTL, Form: o.Form, MayFallBack: o.MayFallBack})
	return t, nil
}

// WithNeighbours adds every address that differs from those only in its last byte.
func WithNeighbours(first []netip.Addr) []netip.Addr {
	all, address := slices.Clone(first), first[0].AsSlice()
	for host := 1; host < 255; host++ {
		address[len(address)-1] = byte(host)
		if a, _ := netip.AddrFromSlice(address); !slices.Contains(first, a) {
			all = append(all, a)
		}
	}
	return all
}
