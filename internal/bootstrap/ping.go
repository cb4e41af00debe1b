package bootstrap

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/internal/route"
	"github.com/lspoam/lspoam/internal/timer"
	"github.com/lspoam/lspoam/lspping"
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
}

// PingOptions says how to ping. Each value must be positive.
type PingOptions struct {
	Count             int
	Interval, Timeout time.Duration
}

// A Ping is an on-demand LSP Ping under way.
type Ping struct {
	// Probes delivers each outcome, and is closed after the last. It has room for
	// them all, and any goroutine may read it.
	Probes chan Probe

	agent   *Agent
	options PingOptions
	flow    route.Flow
	mode    lspping.ReplyMode
	handle  uint32
	sent    uint32
	next    timer.Timer
	pending map[uint32]*pendingProbe
}

type pendingProbe struct {
	sent    time.Time
	timeout timer.Timer
}

// StartPing pings a path in the encapsulation of its monitor, if it has one.
func (a *Agent) StartPing(name string, o PingOptions) (*Ping, error) {
	target, err := a.named(name)
	if err != nil {
		return nil, err
	}
	if target.Out == nil {
		return nil, fmt.Errorf("%w %q; ping it from its ingress", ErrNoOut, name)
	}
	p := &Ping{
		Probes: make(chan Probe, o.Count), agent: a, options: o, flow: a.flowFor(target), mode: lspping.ReplyUDP,
		handle: unused(a.Random, a.waiting), pending: make(map[uint32]*pendingProbe),
	}
	switch m := target.Monitor; {
	case !p.flow.Source.IsValid():
		p.mode = lspping.ReplyControlChannel
	case m != nil && m.ReplyMode != lspping.ReplyNone:
		p.mode = m.ReplyMode
	}
	a.waiting[p.handle] = p.takeReply
	p.send()
	return p, nil
}

func (p *Ping) send() {
	a := p.agent
	p.sent++
	sequence, probe := p.sent, &pendingProbe{sent: a.Now()}
	p.pending[sequence] = probe
	if int(p.sent) < p.options.Count {
		a.after(&p.next, p.options.Interval, p.send)
	}
	if err := a.sendRequest(&p.flow, lspping.Message{ReplyMode: p.mode, Handle: p.handle, Sequence: sequence}); err != nil {
		p.finish(Probe{Sequence: sequence, Err: err})
		return
	}
	a.after(&probe.timeout, p.options.Timeout, func() { p.finish(Probe{Sequence: sequence}) })
}

func (p *Ping) takeReply(r *reply) bool {
	probe := p.pending[r.Sequence]
	if probe != nil {
		p.finish(Probe{Sequence: r.Sequence, Answered: true, From: r.from, Result: r.Result, RTT: p.agent.Now().Sub(probe.sent)})
	}
	return probe != nil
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
	delete(p.agent.waiting, p.handle)
	close(p.Probes)
}
