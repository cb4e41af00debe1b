package sim

import (
	"maps"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// A console is all that one node tells an operator. It wants the events, show and the
// metrics to agree.
type console struct {
	shown    []status.Info
	stale    bool // something has happened since
	replayed map[sessionID]*replay
	// handed holds the sessions of the process before a planned restart.
	handed map[sessionID]*replay
}

type sessionID struct {
	name  string
	local bfd.Discriminator
}

// A replay is a session as its events have left it.
type replay struct {
	state   bfd.State
	defects []string
	// carried is what the latest event of any kind said, and announced is what a hook knows
	// that gets only signal-fail, signal-ok, alarm and alarm-cleared.
	carried, announced verdict
	// mayRepeat is for a session that a new config may have kept from being resumed. Its
	// successor announces the failure again.
	mayRepeat bool
}

type verdict struct{ signalFail, alarm bool }

func verdictOf(s *status.Info) verdict { return verdict{s.SignalFail, s.Alarm} }

// reset is for a new process.
func (c *console) reset(handedOver bool) {
	before := c.replayed
	if *c = (console{stale: true, replayed: make(map[sessionID]*replay)}); handedOver {
		c.handed = before
	}
}

func (c *console) hear(n *simNode, e *status.Event) {
	s := &e.Session
	id := sessionID{s.Name, s.Local}
	r := c.replayed[id]
	if (r == nil) != (e.Kind == event.Added) {
		violated("events disagree: %v says %s, and has added the session before: %v%s", n.address, e.Kind, r != nil, brief(*s))
	}
	fits := true
	switch e.Kind {
	case event.Added:
		r = new(replay)
		if before := c.handed[id]; before != nil {
			r.announced, r.mayRepeat = before.announced, s.Downs == 0 && s.State != bfd.Up
		}
		c.replayed[id] = r
		delete(c.handed, id)
	case event.SignalFail:
		fits, r.announced.signalFail = s.SignalFail && (!r.announced.signalFail || r.mayRepeat), true
	case event.SignalOK:
		fits, r.announced.signalFail = !s.SignalFail, false
	case event.Alarm:
		fits, r.announced.alarm = s.Alarm && (!r.announced.alarm || r.mayRepeat), true
	case event.AlarmCleared:
		fits, r.announced.alarm = !s.Alarm && r.announced.alarm, false
	case event.Removed:
		fits = s.Alarm == r.announced.alarm
		delete(c.replayed, id)
	}
	r.mayRepeat = r.mayRepeat && (e.Kind == event.Added || e.Kind == event.SignalFail)
	if !fits {
		violated("events disagree: %v says %s, which is no news or not what the event carries%s", n.address, e.Kind, brief(*s))
	}
	r.state, r.defects, r.carried, c.stale = s.State, s.Defects.Names(), verdictOf(s), true
}

// refresh runs show, and holds the events and the metrics against it.
func (c *console) refresh(n *simNode) {
	c.shown, c.stale = n.sessions(), false
	if len(c.shown) != len(c.replayed) {
		violated("events disagree: they leave %d sessions at %v%s", len(c.replayed), n.address, brief(c.shown...))
	}
	want := status.Totals{ByDefect: make(map[string]int)}
	for i := range c.shown {
		s := &c.shown[i]
		r, defects := c.replayed[sessionID{s.Name, s.Local}], s.Defects.Names()
		if r == nil || r.state != s.State || !slices.Equal(r.defects, defects) || r.carried != verdictOf(s) || r.announced != verdictOf(s) {
			violated("events disagree: they leave %+v at %v%s", r, n.address, brief(*s))
		}
		want.ByState[s.State]++
		for _, name := range defects {
			want.ByDefect[name]++
		}
		if s.SignalFail {
			want.SignalFail++
		}
		if s.Alarm {
			want.Alarms++
		}
	}
	got := n.Agent.Sessions.Totals()
	maps.DeleteFunc(got.ByDefect, func(_ string, count int) bool { return count == 0 })
	if got.ByState != want.ByState || got.SignalFail != want.SignalFail || got.Alarms != want.Alarms || !maps.Equal(got.ByDefect, want.ByDefect) {
		violated("metrics disagree: %v counts %v, %v, %d in signal fail and %d alarms%s", n.address, got.ByState, got.ByDefect, got.SignalFail, got.Alarms, brief(c.shown...))
	}
}

// shows reports whether any session is such.
func (c *console) shows(such func(*status.Info) bool) bool {
	for i := range c.shown {
		if such(&c.shown[i]) {
			return true
		}
	}
	return false
}
