package bootstrap

import (
	"reflect"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// apply brings a running session in line with new terms, without taking it Down.
// It reports whether anything changed.
func (a *Agent) apply(s *session, agreed oamtlv.Agreement) bool {
	old, class := s.agreed, s.flow.Class
	if s.agreed = agreed; s.egress != nil {
		s.flow.SetClass(agreed.Class)
	} else {
		s.flow.SetClass(s.path().Monitor.Class)
	}
	if s.flow.Class != class {
		a.Loop.Reroute(s.local, a.routeOf(s))
	} else if reflect.DeepEqual(old, agreed) {
		return false
	}
	if agreed.Timers != old.Timers {
		// Both the config and the negotiation yield only intervals that are valid.
		a.updateBFD(s, func(session *bfd.Session) { _ = session.SetTimers(agreed.Timers) })
	}
	a.runFunctions(s)
	a.updateDefects(s)
	return true
}

// runFunctions starts, changes or stops each function beyond the continuity check.
func (a *Agent) runFunctions(s *session) {
	if v := a.verification(s); v != nil || s.verifying {
		s.verifying = v != nil
		a.Loop.Verify(s.local, v)
	}
	channel := mpls.ChannelInferredLoss
	if s.agreed.Modes&oamtlv.DirectLoss != 0 {
		channel = mpls.ChannelDirectLoss
	}
	a.syncRun(s, &s.loss, channel, s.agreed.Loss)
	a.syncRun(s, &s.delay, mpls.ChannelDelay, s.agreed.Delay)
	a.faults.Update(s.path())
}

// meps returns the MEP-ID that a session sends, and the one that it expects.
func (a *Agent) meps(s *session) (own, far mpls.MEPID) {
	return a.Config.Node.AgreedMEPs(s.path(), s.egress == nil, s.agreed.RemoteMEP)
}

func (a *Agent) verification(s *session) *loop.Verification {
	switch {
	case s.agreed.Functions&oamtlv.CV == 0:
		return nil
	case s.agreed.Encap == oamtlv.UDP:
		return &loop.Verification{}
	}
	v := &loop.Verification{Template: a.Router.Channel(s.path(), s.flow.Class, mpls.ChannelCV).Template}
	v.Own, v.Expected = a.meps(s)
	return v
}

// syncRun leaves a measurement alone while its terms stay the same.
func (a *Agent) syncRun(s *session, run **meter.Run, channel mpls.Channel, terms *oamtlv.Measurement) {
	if old := *run; old != nil {
		if terms != nil && !old.Ended && old.Channel == channel && old.Measurement == *terms {
			return
		}
		old.Stop()
		if *run = nil; old.Exceeded && !s.retired {
			a.measured(s, old, meter.Cleared)
		}
	}
	if terms == nil {
		return
	}
	var err error
	if *run, err = a.meter.NewRun(s.path(), meter.Plan{Channel: channel, Measurement: *terms}, func(n meter.News) { a.measured(s, *run, n) }); err != nil {
		a.Log.Error("cannot measure", zap.String("name", s.path().Name), zap.Error(err))
	}
}

// paceMeasurements sends no query along a path that is Down (RFC 6374 section 6).
func (a *Agent) paceMeasurements(s *session) {
	for _, run := range [...]*meter.Run{s.loss, s.delay} {
		if run != nil {
			run.SetRunning(s.isUp() || !s.hasBFD())
		}
	}
}

func (a *Agent) measured(s *session, run *meter.Run, news meter.News) {
	if !run.Ended {
		a.counts.measured(&run.Report)
	}
	if !s.hasBFD() && !run.Ended {
		a.expireLater(s) // a response is its only sign of life
	}
	before := a.evaluate(s)
	switch news {
	case meter.Crossed:
		a.publishWhy(event.ThresholdCrossed, s, explainResultOf(&run.Report))
	case meter.Cleared:
		a.publishWhy(event.ThresholdCleared, s, explainResultOf(&run.Report))
	case meter.Ended:
		a.publishWhy(event.Refused, s, explainMeasurements(s))
	}
	a.act(s, &before)
}
