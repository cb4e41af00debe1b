package bootstrap

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/path"
	"github.com/lspoam/lspoam/internal/route"
	"github.com/lspoam/lspoam/internal/timer"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// A Probe is one echo request, and what came of it.
type Probe struct {
	Sequence uint32
	Sent     time.Time
	Err      error // if it could not be sent

	Answered bool
	From     netip.Addr // not valid if the reply does not say
	Result   lspping.Result
	RTT      time.Duration // by this node's clock alone
	// Reverse is the outcome of reverse-path verification, and ReverseErr why it Failed.
	Reverse    Reverse
	ReverseErr error
}

// A Reverse is an outcome of RFC 6426 section 3.4.3. It is empty if none was asked for.
type Reverse string

// Outcomes of reverse-path verification.
const (
	Verified Reverse = "verified"
	// LabelOnly means that the reply came on the path, and named no FEC.
	LabelOnly Reverse = "label-only"
	Failed    Reverse = "failed"
)

// A Series says how many requests to send, and when. Each value must be positive.
type Series struct {
	Count             int
	Interval, Timeout time.Duration
}

// PingOptions says how to ping.
type PingOptions struct {
	Series
	// Encap is zero for that of the path's sessions.
	Encap oamtlv.Encap
	// Reverse verifies the reverse path, as a ping on the G-ACh always does.
	Reverse bool
	// Destination is zero for the far end as the path's MEP-IDs give it.
	Destination mpls.NodeID
}

// A Ping is an on-demand LSP Ping under way.
type Ping struct {
	// Probes delivers each outcome, and is closed after the last. It has room for
	// them all, and any goroutine may read it.
	Probes chan Probe

	agent   *Agent
	options PingOptions
	flow    route.Flow
	request lspping.Message
	sent    uint32
	next    timer.Timer
	pending map[uint32]*pendingProbe
}

type pendingProbe struct {
	sent    time.Time
	timeout timer.Timer
}

// StartPing pings a path.
func (a *Agent) StartPing(name string, o PingOptions) (*Ping, error) {
	target, err := a.named(name)
	if err != nil {
		return nil, err
	}
	if target.Out == nil {
		return nil, fmt.Errorf("%w %q; ping it from its ingress", ErrNoOut, name)
	}
	p := &Ping{
		Probes: make(chan Probe, o.Count), agent: a, options: o, flow: a.pingFlow(target, o.Encap),
		request: lspping.Message{ReplyMode: lspping.ReplyUDP, Handle: unused(a.Random, a.waiting)}, pending: make(map[uint32]*pendingProbe),
	}
	gach := !p.flow.Source.IsValid()
	switch m := target.Monitor; {
	case gach && o.Encap == oamtlv.UDP:
		return nil, fmt.Errorf("%w ping %q over udp: a section, or a node without an address, has only the G-ACh", ErrCannot, name)
	case (gach || o.Reverse) && target.In == nil:
		return nil, fmt.Errorf("%w ping %q that way: the reply needs a bidirectional path", ErrCannot, name)
	case gach || o.Reverse:
		p.request.ReplyMode, p.request.Flags = lspping.ReplyControlChannel, lspping.ValidateReverse
	case m != nil && m.ReplyMode != lspping.ReplyNone:
		p.request.ReplyMode = m.ReplyMode
	}
	if o.Destination != 0 {
		p.request.TLVs = []lspping.TLV{lspping.DestinationID{ID: o.Destination}}
	} else if far := a.farMEP(target); gach && far != nil {
		p.request.TLVs = []lspping.TLV{lspping.DestinationID(far.At())}
	}
	a.waiting[p.request.Handle] = p.takeReply
	p.send()
	return p, nil
}

// pingFlow goes the way of the path's first session, unless encap says otherwise.
func (a *Agent) pingFlow(p *path.Path, encap oamtlv.Encap) route.Flow {
	if sessions := a.byPath[p]; len(sessions) > 0 {
		return a.newFlow(p, cmp.Or(encap, sessions[0].agreed.Encap), &sessions[0].flow.Class)
	}
	return a.newFlow(p, encap, nil)
}

func (a *Agent) farMEP(p *path.Path) (far mpls.MEPID) {
	if sessions := a.byPath[p]; len(sessions) > 0 {
		_, far = a.meps(sessions[0])
	} else {
		_, far = a.Config.Node.MEPs(p, true)
	}
	return far
}

func (p *Ping) send() {
	a := p.agent
	p.sent++
	sequence, probe := p.sent, &pendingProbe{sent: a.Now()}
	p.pending[sequence] = probe
	if int(p.sent) < p.options.Count {
		a.after(&p.next, p.options.Interval, p.send)
	}
	p.request.Sequence = sequence
	if err := a.sendRequest(&p.flow, p.request); err != nil {
		p.finish(Probe{Sequence: sequence, Err: err})
		return
	}
	a.after(&probe.timeout, p.options.Timeout, func() { p.finish(Probe{Sequence: sequence}) })
}

func (p *Ping) takeReply(r *reply) bool {
	probe := p.pending[r.Sequence]
	if probe == nil {
		return false
	}
	outcome := Probe{Sequence: r.Sequence, Answered: true, From: r.from, Result: r.Result, RTT: p.agent.Now().Sub(probe.sent)}
	if p.request.Flags&lspping.ValidateReverse != 0 {
		outcome.Reverse, outcome.ReverseErr = p.agent.verifyReverse(p.flow.Path, r)
	}
	p.finish(outcome)
	return true
}

func (a *Agent) verifyReverse(p *path.Path, r *reply) (Reverse, error) {
	onPath := slices.Contains(a.paths.Under(r.came.Link, &r.came.Headers), p) || !p.Ends() && !r.came.Routed && r.came.BottomLabel() == mpls.ImplicitNull
	fecs, err := lspping.FindReversePath(&r.Message)
	switch fecs = fecs.Known(); {
	case !onPath && r.came.Routed:
		return Failed, errors.New("the reply was routed")
	case !onPath:
		return Failed, fmt.Errorf("the reply came under the label %v, and the path's is %v", r.came.BottomLabel(), p.In.Label)
	case err != nil:
		return Failed, err
	case len(fecs) == 0:
		return LabelOnly, nil
	}
	if result := lspping.Validate(fecs, r.came.Labels, a.paths); result.Code != lspping.Egress {
		return Failed, fmt.Errorf("the reply was sent on %v: %v", fecs, result)
	}
	return Verified, nil
}

func (p *Ping) finish(outcome Probe) {
	probe := p.pending[outcome.Sequence]
	p.agent.timers.Stop(&probe.timeout)
	delete(p.pending, outcome.Sequence)
	outcome.Sent = probe.sent
	p.Probes <- outcome
	if int(p.sent) == p.options.Count && len(p.pending) == 0 {
		p.Stop()
	}
}

// Stop ends the ping, if it has not ended. It is for the agent's goroutine.
func (p *Ping) Stop() {
	if p.pending == nil {
		return
	}
	p.agent.timers.Stop(&p.next)
	for _, probe := range p.pending {
		p.agent.timers.Stop(&probe.timeout)
	}
	p.pending = nil
	delete(p.agent.waiting, p.request.Handle)
	close(p.Probes)
}
