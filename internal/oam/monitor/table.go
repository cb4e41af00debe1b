// Package monitor runs a node's sessions. It gives each its inputs, carries out the actions
// that package session returns, and brings the loop, the events, the fault messages and the
// store in line. It belongs to the agent's goroutine.
//
// Every input takes the same way, through Table.update.
package monitor

import (
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/bpf"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/echo"
	"github.com/lspoam/lspoam/internal/oam/fault"
	"github.com/lspoam/lspoam/internal/oam/forwarding"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/oam/protector"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/session"
)

// Options is what a Table is made from.
type Options struct {
	// Config returns the config in force.
	Config func() *config.Config
	Paths  *path.Table
	Gate   *accept.Gate
	Clock  *timer.Clock
	// Random gives discriminators, so outside tests it must be unpredictable.
	Random *rand.Rand

	Loop      *loop.Loop
	Router    *route.Router
	Plane     bpf.Plane
	Drops     *drop.Counters
	Echo      *echo.Client
	Prober    *probe.Prober
	Meter     *meter.Meter
	Protector *protector.Protector

	// Log takes every line, and SampledLog those that another node can cause.
	Log, SampledLog *zap.Logger
	// Publish must not block.
	Publish func(status.Event)
	// Store stores a path's record, or with nil removes it. It must not block.
	Store func(name string, r *session.Record)
	// Measured, if set, takes each result of a path's loss and delay. It must not block.
	Measured func(name string, r meter.Result)
}

// A Table holds a node's sessions. Each of its parts has one job, and a file of its own.
type Table struct {
	Options
	Faults     *fault.Table
	Admission  Admission
	Restart    Restart
	Forwarding Forwarding
	Labels     Labels
	Members    Members

	index
	engine       engine
	defects      defects
	measurements measurements
	requests     requests
	branches     branches
	records      records
	formerKeys   formerKeys

	began       time.Time
	counts      status.Counts
	maintenance map[string]path.Maintenance // by the name of a path, which need not exist
	allDisabled bool
	// blockedOutgoing names the paths whose outgoing traffic the kernel drops.
	blockedOutgoing map[string]bool
	// announced names the paths that had an event during a snapshot. It is nil at other times.
	announced map[string]bool
}

// New returns a table with no sessions.
func New(o Options) *Table {
	t := &Table{Options: o, index: newIndex(), began: o.Clock.Now(), maintenance: make(map[string]path.Maintenance)}
	t.Labels, t.formerKeys = newLabels(t), formerKeys{t, make(map[string][]session.FormerKey)}
	t.blockedOutgoing = make(map[string]bool)
	t.Admission, t.Restart = Admission{t}, Restart{t: t}
	t.Members = Members{t: t}
	t.engine, t.defects, t.measurements, t.records = engine{o.Loop, o.Router, o.Config}, defects{t}, measurements{t}, records{t: t}
	t.Forwarding = Forwarding{t: t, Checker: &forwarding.Checker{Paths: o.Paths, Beneath: o.Router.Beneath}}
	t.requests = requests{t, echo.NewPacer(o.Clock, o.Config().Node.RequestRate)}
	t.branches = branches{t, probe.NewQueue(o.Prober), make(map[string]*search)}
	t.Faults = fault.New(fault.Options{
		Timers: &o.Clock.Queue, Now: o.Clock.Now, Router: o.Router, Paths: o.Paths, Drops: o.Drops,
		Terms: t.defects.faultTerms, Changed: t.defects.faultsChanged,
	})
	return t
}

func (t *Table) env() session.Env {
	now := t.Clock.Now()
	return session.Env{Node: t.Config(), Now: now, Uptime: bfd.Instant(now.Sub(t.began))}
}

// Reconfigure follows a new config, once its paths are in force.
func (t *Table) Reconfigure(before *config.Config, yield func()) {
	next := t.Config()
	t.Members.configure(next.Groups)
	t.requests.pacer.SetRate(next.Node.RequestRate)
	t.branches.traces.FollowRate()
	if !slices.Equal(before.Node.FarEnds, next.Node.FarEnds) {
		for _, e := range t.sorted() {
			t.engine.reroute(e)
		}
	}
	if reflect.DeepEqual(before.Accept, next.Accept) && maps.Equal(before.Keys, next.Keys) && before.AdminDownGrace == next.AdminDownGrace &&
		before.Node.Forwarder == next.Node.Forwarder && before.RestartTime == next.RestartTime && before.Flapping == next.Flapping {
		return
	}
	keysChanged := !maps.Equal(before.Keys, next.Keys)
	endOverlap := func(s *bfd.Session) { s.EndOverlap(next.HasKey) }
	for _, e := range t.sorted() {
		if !e.ended {
			if keysChanged && e.Key != nil {
				t.engine.update(e, endOverlap)
			}
			t.reconfigure(e, e.Path())
			yield()
		}
	}
}

func (t *Table) reconfigure(e *entry, p *path.Path) {
	t.update(e, func(env session.Env) session.Actions { return e.Reconfigure(env, p) })
	t.Admission.followPolicy(e)
	t.Forwarding.check(e)
}

// FollowInterfaces acts on a change of the host's interfaces, which the router has been given.
func (t *Table) FollowInterfaces(before *link.Interfaces) {
	for _, e := range t.sorted() {
		if p := e.Path().Peer; p != nil && before.FindIn(p.VRF, p.Interface, p.Local) != t.Router.Interfaces.FindIn(p.VRF, p.Interface, p.Local) {
			t.Loop.Readjoin(e.Local, t.engine.transport(e))
		}
		t.followLink(e)
	}
	t.Members.followAll()
}

// followLink keeps a session Down while the interface that it sends by is.
func (t *Table) followLink(e *entry) {
	if state := t.linkOf(e.Session); state != e.Link {
		t.update(e, func(session.Env) session.Actions { return e.SetLink(state) })
	}
}

func (t *Table) linkOf(s *session.Session) session.LinkState {
	if t.obstacle(s) != "" {
		return session.LinkDown
	}
	return session.LinkUp
}

// Shutdown tells every peer AdminDown. It clears no failure.
func (t *Table) Shutdown() {
	t.Members.stop()
	t.records.dropRunning()
	for _, e := range t.sorted() {
		t.supersede(e, "the daemon is stopping")
	}
	t.records.stopped = true
	t.Loop.Flush()
}
