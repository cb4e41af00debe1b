package bootstrap

import (
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/event"
	"github.com/lspoam/lspoam/internal/path"
	"github.com/lspoam/lspoam/internal/timer"
	"github.com/lspoam/lspoam/oamtlv"
)

// alarmHoldOff lets the AIS of a server arrive before its clients raise alarms.
// Signal fail, on which traffic is switched, does not wait for it.
const alarmHoldOff = 2500 * time.Millisecond

// A signal is what a session last said of its path.
type signal uint8

const (
	signalUnknown signal = iota
	signalOK
	signalFail
)

// review follows a change in anything that a session's defects come of.
func (a *Agent) review(s *session) {
	if d := a.defectsOf(s, new(s.reported().Status)); d != s.defects {
		s.defects = d
		a.publish(event.DefectsChanged, s)
	}
	a.act(s)
}

// act takes the consequent actions of a session's defects. Signal fail lasts until
// the session is Up again.
func (a *Agent) act(s *session) {
	a.syncBlock(s)
	failing := s.defects&s.failing() != 0
	switch {
	case failing && s.signal != signalFail:
		s.signal = signalFail
		a.publish(event.SignalFail, s)
		a.tellClients(s.path())
	case !failing && s.isUp() && s.signal != signalOK && s.agreed.Mode != bfd.Source:
		s.signal = signalOK
		a.publish(event.SignalOK, s)
		a.tellClients(s.path())
	}
	a.syncAlarm(s)
	a.paceMeasurements(s)
}

func (a *Agent) syncAlarm(s *session) {
	switch wanted := s.defects&s.failing() != 0 && !s.defects.Suppressed(); {
	case wanted && !s.alarm && s.holdOff == nil:
		s.holdOff = new(timer.Timer)
		a.after(s.holdOff, alarmHoldOff, func() {
			s.alarm, s.holdOff = true, nil
			a.publish(event.Alarm, s)
		})
	case !wanted && s.holdOff != nil:
		a.timers.Stop(s.holdOff)
		s.holdOff = nil
	case !wanted && s.alarm:
		s.alarm = false
		a.publish(event.AlarmCleared, s)
	}
}

// tellClients takes a path as failed unless some session on it works.
func (a *Agent) tellClients(p *path.Path) {
	a.faults.SetFailed(p, !slices.ContainsFunc(a.byPath.Get(p), func(s *session) bool { return s.signal == signalOK }))
}

// syncBlock is RFC 6428 section 3.7.3: a mis-connected path discards its user traffic.
func (a *Agent) syncBlock(s *session) {
	p, wanted := s.path(), s.path().Block && s.defects&Misconnectivity != 0
	if wanted == s.blocking {
		return
	}
	s.blocking = wanted
	if err := a.Plane.Block(p, slices.ContainsFunc(a.byPath.Get(p), func(s *session) bool { return s.blocking })); err != nil {
		s.blocking = false
		a.Log.Error("cannot block a mis-connected path", zap.String("name", p.Name), zap.Error(err))
	}
}

// faultTerms is for the faults.Table. LDI is an input to every session on the G-ACh
// (RFC 6428 section 3.7.5), and to one in UDP only if that was agreed.
func (a *Agent) faultTerms(p *path.Path) (terms *oamtlv.FaultSignals, heeds bool) {
	heeds = !a.byPath.Has(p)
	for _, s := range a.byPath.Get(p) {
		if s.agreed.Fault != nil {
			return s.agreed.Fault, true
		}
		heeds = heeds || s.agreed.Encap == oamtlv.GACh
	}
	return nil, heeds
}

// faultsChanged is for the faults.Table.
func (a *Agent) faultsChanged(p *path.Path) {
	for _, s := range a.byPath.Get(p) {
		a.syncPathDown(s)
		a.review(s)
	}
}

func (a *Agent) syncPathDown(s *session) {
	if down := a.faults.Of(s.path()).PathDown() || s.linkDown; down != s.pathDown {
		s.pathDown = down
		a.Loop.Update(s.local, func(session *bfd.Session) { session.SetPathDown(down) })
	}
}
