// Package bootstrap is the slow half of a node. It speaks LSP Ping as ingress
// and as egress, hands the loop each session's finished parameters, acts on its
// defects, and says in words how it fares.
//
// One goroutine owns an Agent. In a daemon that is Run, and others reach it
// through Do. In virtual time it is the caller of Step.
package bootstrap

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"golang.org/x/time/rate"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/bpf"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/multimap"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/fault"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
)

// logsPerSecond bounds each message that another node can cause.
const logsPerSecond = 5

// ErrStopped means that the node is shutting down.
var ErrStopped = errors.New("the daemon is stopping")

// Options is what an Agent is made from.
type Options struct {
	Config *config.Config
	Loop   *loop.Loop
	Router *route.Router
	Plane  bpf.Plane
	Drops  *drop.Counters
	Log    *zap.Logger
	Now    func() time.Time
	// TAI is how far the PTP time scale is ahead of Now.
	TAI func() time.Duration
	// Random gives discriminators, so outside tests it must be unpredictable.
	Random *rand.Rand
	// Publish must not block.
	Publish func(Event)
	// Keep stores a path's record, or with nil removes it. It must not block.
	Keep func(name string, r *Record)
}

// An Agent owns a node's paths and the record of its sessions.
type Agent struct {
	Options
	calls   chan func()
	stopped chan struct{}
	sampled *zap.Logger

	timers   timer.Queue
	paths    *path.Table
	gate     *accept.Gate
	faults   *fault.Table
	meter    *meter.Meter
	serial   uint64 // of the latest session
	began    time.Time
	monitors []*path.Monitor                    // the latest that differ, for paths to share
	sessions map[bfd.Discriminator]*session     // until the loop reports them gone
	byPath   multimap.Map[*path.Path, *session] // until they are retired
	byRemote map[egressKey]*session
	waiting  map[uint32]func(*reply) bool                                               // by Sender's Handle; false if it is not expected
	answers  map[bfd.Discriminator]func(*loop.Message, *bfd.Packet, []byte) drop.Reason // to S-BFD pings
	pacers   map[netip.AddrPort]*rate.Limiter
	surveyor surveyor
	counts   Counts
	marks    map[string]Marks // by the name of a path, which need not exist
	restart  restart
	standIns map[*path.Path]*session
	// standInBranches holds the failures of the branches that a stand-in takes the place of.
	standInBranches map[*path.Path][]Failure
	// inherited holds the records that wait for their paths, by name.
	inherited map[string]*Record
	// predecessor is the session that a stand-in is about to go on as.
	predecessor *session
	stopping    bool
	// vetted is set while a reload applies paths that are known to fit together in the end.
	vetted bool

	lostReplies map[uint32]*lostReply // by Sender's Handle
}

// New returns an agent with no paths.
func New(o Options) *Agent {
	a := &Agent{
		Options: o, began: o.Now(), calls: make(chan func()), stopped: make(chan struct{}),
		sampled: o.Log.WithOptions(zap.WrapCore(func(c zapcore.Core) zapcore.Core {
			return zapcore.NewSamplerWithOptions(c, time.Second, logsPerSecond, 0)
		})),
		paths: path.NewTable(&o.Config.Node.Identity), gate: accept.NewGate(&o.Config.Accept),
		standIns: make(map[*path.Path]*session), inherited: make(map[string]*Record),
		marks: make(map[string]Marks), sessions: make(map[bfd.Discriminator]*session),
		byRemote: make(map[egressKey]*session), waiting: make(map[uint32]func(*reply) bool),
		answers: make(map[bfd.Discriminator]func(*loop.Message, *bfd.Packet, []byte) drop.Reason),
		pacers:  make(map[netip.AddrPort]*rate.Limiter), surveyor: newSurveyor(o.Config.Node.RequestRate),

		standInBranches: make(map[*path.Path][]Failure), lostReplies: make(map[uint32]*lostReply),
	}
	a.faults = fault.New(fault.Options{
		Timers: &a.timers, Now: o.Now, Router: o.Router, Paths: a.paths, Drops: o.Drops, Terms: a.faultTerms, Changed: a.faultsChanged,
	})
	a.meter = meter.New(meter.Options{
		Timers: &a.timers, Now: o.Now, Clock: func() pm.Clock { return pm.Clock{TAI: o.TAI()} },
		Random: o.Random, Router: o.Router, Plane: o.Plane, Answers: o.Config.Accept.Measure,
	})
	return a
}

// Step does one thing that is waiting, and reports whether there was any. A
// change of state goes first, since traffic is switched on it.
func (a *Agent) Step() bool {
	switch {
	case len(a.Loop.Changes()) > 0:
		a.changed(<-a.Loop.Changes())
	case len(a.Loop.ChannelMessages()) > 0:
		a.receiveSignal(<-a.Loop.ChannelMessages())
	case len(a.Loop.Echoes()) > 0:
		a.receive(<-a.Loop.Echoes())
	case len(a.Loop.LostReplies()) > 0:
		a.noteLostReply(<-a.Loop.LostReplies())
	default:
		return a.timers.FireOne(a.Now())
	}
	return true
}

// NextTimer returns when Step will have work if nothing arrives, if ever.
func (a *Agent) NextTimer() (time.Time, bool) { return a.timers.Next() }

// Run works in real time until ctx ends, and then shuts down. The loop must
// outlive it. After Freeze it ends at once, and tells nobody.
func (a *Agent) Run(ctx context.Context) {
	defer close(a.stopped)
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	for !a.restart.frozen {
		for len(a.Loop.Changes()) > 0 {
			a.changed(<-a.Loop.Changes())
		}
		var due <-chan time.Time
		if at, ok := a.NextTimer(); ok {
			alarm.Reset(time.Until(at))
			due = alarm.C
		}
		// The choice among these is random, so a flood of echoes starves none.
		select {
		case <-ctx.Done():
			a.Shutdown()
			return
		case status := <-a.Loop.Changes():
			a.changed(status)
		case m := <-a.Loop.ChannelMessages():
			a.receiveSignal(m)
		case echo := <-a.Loop.Echoes():
			a.receive(echo)
		case lost := <-a.Loop.LostReplies():
			a.noteLostReply(lost)
		case call := <-a.calls:
			call()
		case <-due:
			a.timers.FireOne(a.Now())
		}
	}
}

// Do has Run call f, and waits for it. If Do fails, f was not called.
func (a *Agent) Do(ctx context.Context, f func()) error {
	done := make(chan struct{})
	select {
	case a.calls <- func() { f(); close(done) }:
		<-done
		return nil
	case <-a.stopped:
		return ErrStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Shutdown tells every peer AdminDown. It clears no failure.
func (a *Agent) Shutdown() {
	a.stopping = true
	for _, s := range a.live() {
		a.supersede(s, "the daemon is stopping")
	}
	a.Loop.Flush()
}

func (a *Agent) after(t *timer.Timer, d time.Duration, fire func()) {
	a.timers.Set(t, a.Now().Add(d), fire)
}

func (a *Agent) receive(e *loop.Message) {
	if e.Kind.IsSBFD() {
		a.receiveSBFD(e)
		return
	}
	m, err := lspping.Parse(e.Body)
	if m.Type == lspping.Request {
		a.Drops.Count(a.serve(&request{Echo: e, Message: m, malformed: err != nil}))
	} else {
		a.receiveReply(e, &m, err)
	}
}

func (a *Agent) receiveSignal(m *loop.Message) {
	reason := drop.ChannelNoPath
	if m.Channel == mpls.ChannelFault {
		for p := range a.paths.Under(m.Arrival()) {
			reason = a.faults.Receive(p, m.Body)
		}
	} else if p := a.paths.Returning(m.Arrival()); p != nil {
		reason = a.meter.Receive(p, m)
	}
	a.Drops.Count(reason)
}

// unused returns a random key, not zero, that the map lacks.
func unused[K ~uint32, V any](random *rand.Rand, in map[K]V) K {
	for {
		k := K(random.Uint32())
		if _, taken := in[k]; k != 0 && !taken {
			return k
		}
	}
}
