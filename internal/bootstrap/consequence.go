package bootstrap

import (
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/oamtlv"
)

// uptime is the clock of the defects. No setting of the time moves it.
func (a *Agent) uptime() bfd.Instant { return bfd.Instant(a.Now().Sub(a.began)) }

// updateDefects recomputes a session's defects, and acts on them. Call it after any of
// their inputs changes.
func (a *Agent) updateDefects(s *session) {
	before := a.evaluate(s)
	if s.health.Defects != before.Defects {
		a.publish(event.DefectsChanged, s)
	}
	a.act(s, &before)
}

// evaluate gives a session its new status, and returns the old one. The caller must then act.
func (a *Agent) evaluate(s *session) (before defect.Status) {
	var next bfd.Instant
	before = s.health
	s.health, next = defect.Evaluate(before, a.factsOf(s, new(s.reported().Status)), a.uptime())
	if next == bfd.Never {
		a.stopRecheck(s)
		return before
	}
	if s.recheck == nil {
		s.recheck = new(timer.Timer)
	}
	a.timers.Set(s.recheck, a.began.Add(time.Duration(next)), func() { a.updateDefects(s) })
	return before
}

func (a *Agent) stopRecheck(s *session) {
	if s.recheck != nil {
		a.timers.Stop(s.recheck)
		s.recheck = nil
	}
}

// act brings the kernel, the events, the path's clients and the store in line with a session's status.
func (a *Agent) act(s *session, before *defect.Status) {
	now := &s.health
	a.syncBlock(s)
	if now.Signal != before.Signal && now.Signal == defect.SignalFail {
		a.publish(event.SignalFail, s)
	} else if now.Signal != before.Signal && now.Signal == defect.SignalOK {
		a.publish(event.SignalOK, s)
	}
	if now.Alarm && !before.Alarm {
		a.counts.AlarmsRaised++
		a.publish(event.Alarm, s)
	} else if before.Alarm && !now.Alarm {
		a.publish(event.AlarmCleared, s)
	}
	a.paceMeasurements(s)
	if now.Memory != before.Memory || now.Defects != before.Defects {
		a.notifyClients(s.path())
		a.keep(s.path())
	}
}

// notifyClients has AIS sent on the path's client LSPs while the path has failed.
func (a *Agent) notifyClients(p *path.Path) {
	var all []defect.Status
	for _, s := range a.byPath.Get(p) {
		all = append(all, s.health)
	}
	a.faults.SetFailed(p, defect.ServerFailed(a.faults.Failed(p), all))
}

// syncBlock has the kernel drop a path's user traffic while any of its sessions wants that.
func (a *Agent) syncBlock(s *session) {
	if s.health.Block == s.blocking {
		return
	}
	p := s.path()
	s.blocking = s.health.Block
	if err := a.Plane.Block(p, slices.ContainsFunc(a.byPath.Get(p), func(s *session) bool { return s.blocking })); err != nil {
		s.blocking = false
		a.Log.Error("cannot block a mis-connected path", zap.String("name", p.Name), zap.Error(err))
	}
}

// faultTerms is for the fault.Table. LDI is an input to every session on the G-ACh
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

// faultsChanged is for the fault.Table.
func (a *Agent) faultsChanged(p *path.Path) {
	for _, s := range a.byPath.Get(p) {
		a.syncPathDown(s)
		a.updateDefects(s)
	}
}

func (a *Agent) syncPathDown(s *session) {
	if down := a.faults.Of(s.path()).PathDown() || s.linkDown; down != s.pathDown {
		s.pathDown = down
		a.updateBFD(s, func(session *bfd.Session) { session.SetPathDown(down) })
	}
}
