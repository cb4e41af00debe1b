// Package agent is the half of a node that handles LSP Ping, configuration and measurements,
// so that the BFD loop never waits for them. It owns those parts on one goroutine, routes
// messages, timers and calls to them, and decides nothing itself.
//
// In a daemon that goroutine is Run, and others reach it through Do. In virtual time it is the
// caller of Step. Both take the work in the same order.
package agent

import (
	"math/rand/v2"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/bpf"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/echo"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/oam/monitor"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/oam/protector"
	"github.com/lspoam/lspoam/internal/oam/responder"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
)

// logsPerSecond bounds each line of the log that another node can cause.
const logsPerSecond = 5

// Options is what an Agent is made from.
type Options struct {
	Config    *config.Config
	Loop      *loop.Loop
	Router    *route.Router
	Plane     bpf.Plane
	Protector *protector.Protector
	Drops     *drop.Counters
	Log       *zap.Logger
	Now       func() time.Time
	// TAI is how far the PTP time scale is ahead of Now.
	TAI func() time.Duration
	// Random gives discriminators, so outside tests it must be unpredictable.
	Random *rand.Rand
	// Publish must not block.
	Publish func(status.Event)
}

// An Agent owns a node's paths and sessions.
type Agent struct {
	Options
	Sessions *monitor.Table

	paths     *path.Table
	gate      *accept.Gate
	echo      *echo.Client
	responder *responder.Responder
	prober    *probe.Prober
	meter     *meter.Meter
	dataplane dataplane
	learned   learnedPaths

	scheduler
	// changes counts those made to the paths, so that a Plan knows when it is out of date.
	changes  uint64
	monitors monitorPool
}

// New returns an agent with no paths.
func New(o Options) *Agent {
	a := &Agent{Options: o, paths: path.NewTable(&o.Config.Node.Identity), gate: accept.NewGate(&o.Config.Accept)}
	a.scheduler = scheduler{
		timers: timer.Clock{Now: o.Now}, pathTimers: timer.Clock{Now: o.Now}, calls: make(chan func()), stopped: make(chan struct{}),
	}
	sampledLog := o.Log.WithOptions(zap.WrapCore(func(c zapcore.Core) zapcore.Core {
		return zapcore.NewSamplerWithOptions(c, time.Second, logsPerSecond, 0)
	}))
	a.echo = echo.NewClient(o.Router, &a.timers, o.Random)
	a.prober = &probe.Prober{Echo: a.echo, Router: o.Router, Paths: a.paths, Clock: &a.timers, Random: o.Random}
	a.meter = meter.New(meter.Options{
		Timers: &a.timers.Queue, Now: o.Now, Clock: func() pm.Clock { return pm.Clock{TAI: o.TAI()} },
		Random: o.Random, Router: o.Router, Plane: o.Plane, Answers: o.Config.Accept.Measure,
	})
	a.Sessions = monitor.New(monitor.Options{
		Config: func() *config.Config { return a.Config }, Paths: a.paths, Gate: a.gate, Clock: &a.timers, Random: o.Random,
		Loop: o.Loop, Router: o.Router, Plane: o.Plane, Drops: o.Drops, Echo: a.echo, Prober: a.prober, Meter: a.meter, Protector: o.Protector,
		Log: o.Log, SampledLog: sampledLog, Publish: func(e status.Event) { a.Publish(e) }, Store: func(string, *session.Record) {},
	})
	a.responder = &responder.Responder{
		Router: o.Router, Paths: a.paths, Gate: a.gate, Drops: o.Drops, Now: o.Now, Log: sampledLog, Bootstrap: a.Sessions.Admission.Bootstrap,
		Kernel: a.Sessions.Forwarding.Checker, Misforwarded: a.Sessions.Admission.NoteMisforwarded,
	}
	a.dataplane = dataplane{o.Loop, o.Router, o.Plane, a.meter, a.paths}
	a.learned = learnedPaths{a, make(map[string]*timer.Timer)}
	return a
}

// receiveEcho routes an echo message, or the answer to an S-BFD ping.
func (a *Agent) receiveEcho(came *loop.Message) {
	if came.Kind.IsSBFD() {
		reason := a.prober.TakeAnswer(came)
		a.Drops.Count(reason)
		if reason == drop.NoSession {
			a.Loop.Unclaimed(came) // an initiator may want to tell of it
		}
		return
	}
	m, err := lspping.Parse(came.Body)
	if m.Type == lspping.Request {
		a.Drops.Count(a.responder.Serve(came, m, err))
	} else {
		a.Drops.Count(a.echo.Receive(came, &m, err))
	}
}

// receiveOnChannel routes a fault, loss or delay message.
func (a *Agent) receiveOnChannel(came *loop.Message) {
	reason := drop.ChannelNoPath
	if came.Channel == mpls.ChannelFault {
		for p := range a.paths.Under(came.Arrival()) {
			reason = a.Sessions.Faults.Receive(p, came.Body)
		}
	} else if p := a.paths.Returning(came.Arrival()); p != nil {
		reason = a.meter.Receive(p, came)
	}
	a.Drops.Count(reason)
}
