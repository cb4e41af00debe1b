package probe

import (
	"errors"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/lspping"
)

// A Result is one request, and what came of it.
type Result struct {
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
	Probes chan Result

	clock    *timer.Clock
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
func (pr *Prober) newPing(s Series) *Ping {
	return &Ping{Probes: make(chan Result, s.Count), clock: pr.Clock, series: s, pace: s.Interval, pending: make(map[uint32]*pendingProbe)}
}

func (p *Ping) send() {
	p.sent++
	p.sentAt = p.clock.Now()
	sequence, probe := p.sent, &pendingProbe{sent: p.sentAt}
	p.pending[sequence] = probe
	if int(p.sent) < p.series.Count {
		p.clock.After(&p.next, p.pace, p.send)
	}
	p.try(sequence, p.sentAt.Add(p.series.Timeout))
}

// try waits for a next hop that has yet to answer ARP.
func (p *Ping) try(sequence uint32, until time.Time) {
	probe := p.pending[sequence]
	probe.sent = p.clock.Now()
	err := p.transmit(sequence, probe)
	switch {
	case err == nil:
		p.clock.After(&probe.timeout, p.series.Timeout, func() { p.finish(Result{Sequence: sequence}) })
	case errors.Is(err, link.ErrUnresolved) && p.clock.Now().Before(until):
		if probe.forget != nil {
			probe.forget()
		}
		p.clock.After(&probe.timeout, session.FirstResend, func() { p.try(sequence, until) })
	default:
		p.finish(Result{Sequence: sequence, Err: err})
	}
}

func (p *Ping) finish(outcome Result) {
	probe := p.pending[outcome.Sequence]
	outcome.Sent, outcome.Size = probe.sent, probe.size
	if outcome.Answered {
		outcome.RTT = p.clock.Now().Sub(outcome.Sent)
	}
	p.drop(outcome.Sequence)
	p.Probes <- outcome
	if int(p.sent) == p.series.Count && len(p.pending) == 0 {
		p.Stop()
	}
}

func (p *Ping) drop(sequence uint32) {
	probe := p.pending[sequence]
	p.clock.Stop(&probe.timeout)
	if probe.forget != nil {
		probe.forget()
	}
	delete(p.pending, sequence)
}

// Stop ends the ping, if it has not ended. It is for the agent's goroutine.
func (p *Ping) Stop() {
	if p.pending == nil {
		return
	}
	p.clock.Stop(&p.next)
	for sequence := range p.pending {
		p.drop(sequence)
	}
	p.pending = nil
	if p.ended != nil {
		p.ended()
	}
	close(p.Probes)
}
