package bootstrap

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/lspping"
)

// A Probe is one request, and what came of it.
type Probe struct {
	Sequence uint32
	Sent     time.Time
	Err      error // if it could not be sent
	// Size is that of a ping's request, with its labels.
	Size int

	Answered bool
	From     netip.Addr // not valid if the reply does not say
	Result   lspping.Result
	RTT      time.Duration // by this node's clock alone
	// Reverse is the outcome of reverse-path verification, and ReverseErr why it Failed.
	Reverse    Reverse
	ReverseErr error
	// Reflection is set for the answer to S-BFD, in place of Result.
	Reflection *Reflection
}

// A Series says how many requests to send, and when. Each value must be positive.
type Series struct {
	Count             int
	Interval, Timeout time.Duration
}

// A Ping is a series of probes under way.
type Ping struct {
	// Probes delivers each outcome, and is closed after the last. It has room for
	// them all, and any goroutine may read it.
	Probes chan Probe

	agent    *Agent
	series   Series
	transmit func(sequence uint32, probe *pendingProbe) error
	ended    func() // may be nil

	pace    time.Duration
	sent    uint32
	sentAt  time.Time
	next    timer.Timer
	pending map[uint32]*pendingProbe
}

type pendingProbe struct {
	sent    time.Time
	size    int
	timeout timer.Timer
	forget  func() // may be nil
}

// newPing returns a ping that has yet to be given its transmit, and to send.
func (a *Agent) newPing(s Series) *Ping {
	return &Ping{Probes: make(chan Probe, s.Count), agent: a, series: s, pace: s.Interval, pending: make(map[uint32]*pendingProbe)}
}

func (a *Agent) pingable(name string) (*path.Path, error) {
	p, err := a.active(name)
	if err == nil && p.NoOut != nil {
		err = fmt.Errorf("%w %q: %s", ErrNoOut, name, explainNoOut(p))
	} else if err == nil && p.Out == nil {
		err = fmt.Errorf("%w %q; ping it from its ingress", ErrNoOut, name)
	}
	return p, err
}

func (p *Ping) send() {
	a := p.agent
	p.sent++
	p.sentAt = a.Now()
	sequence, probe := p.sent, &pendingProbe{sent: p.sentAt}
	p.pending[sequence] = probe
	if int(p.sent) < p.series.Count {
		a.after(&p.next, p.pace, p.send)
	}
	p.try(sequence, p.sentAt.Add(p.series.Timeout))
}

// try waits for a next hop that has yet to answer ARP.
func (p *Ping) try(sequence uint32, until time.Time) {
	a, probe := p.agent, p.pending[sequence]
	probe.sent = a.Now()
	switch err := p.transmit(sequence, probe); {
	case err == nil:
		a.after(&probe.timeout, p.series.Timeout, func() { p.finish(Probe{Sequence: sequence}) })
	case errors.Is(err, link.ErrUnresolved) && a.Now().Before(until):
		if probe.forget != nil {
			probe.forget()
		}
		a.after(&probe.timeout, firstResend, func() { p.try(sequence, until) })
	default:
		p.finish(Probe{Sequence: sequence, Err: err})
	}
}

func (p *Ping) finish(outcome Probe) {
	probe := p.pending[outcome.Sequence]
	if outcome.Sent, outcome.Size = probe.sent, probe.size; outcome.Answered {
		outcome.RTT = p.agent.Now().Sub(outcome.Sent)
	}
	p.drop(outcome.Sequence)
	p.Probes <- outcome
	if int(p.sent) == p.series.Count && len(p.pending) == 0 {
		p.Stop()
	}
}

func (p *Ping) drop(sequence uint32) {
	probe := p.pending[sequence]
	if p.agent.timers.Stop(&probe.timeout); probe.forget != nil {
		probe.forget()
	}
	delete(p.pending, sequence)
}

// Stop ends the ping, if it has not ended. It is for the agent's goroutine.
func (p *Ping) Stop() {
	if p.pending == nil {
		return
	}
	p.agent.timers.Stop(&p.next)
	for sequence := range p.pending {
		p.drop(sequence)
	}
	if p.pending = nil; p.ended != nil {
		p.ended()
	}
	close(p.Probes)
}
