package monitor

import (
	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// measurements runs the loss and delay measurements that a session's terms ask for.
type measurements struct{ t *Table }

// reportsOf returns nil for what is not measured.
func reportsOf(e *entry) (loss, delay *meter.Report) {
	if e.rare != nil && e.rare.loss != nil {
		loss = &e.rare.loss.Report
	}
	if e.rare != nil && e.rare.delay != nil {
		delay = &e.rare.delay.Report
	}
	return loss, delay
}

// sync starts, changes or stops both.
func (m measurements) sync(e *entry) {
	if e.rare == nil && e.Terms.Loss == nil && e.Terms.Delay == nil {
		return
	}
	channel := mpls.ChannelInferredLoss
	if e.Terms.Modes&oamtlv.DirectLoss != 0 {
		channel = mpls.ChannelDirectLoss
	}
	m.syncRun(e, &e.needRare().loss, channel, e.Terms.Loss)
	m.syncRun(e, &e.rare.delay, mpls.ChannelDelay, e.Terms.Delay)
	m.pace(e)
}

func (m measurements) stop(e *entry) {
	if e.rare != nil {
		m.stopRun(e, &e.rare.loss)
		m.stopRun(e, &e.rare.delay)
	}
}

// syncRun leaves a measurement alone while its terms stay the same.
func (m measurements) syncRun(e *entry, run **meter.Run, channel mpls.Channel, terms *oamtlv.Measurement) {
	if old := *run; old != nil && terms != nil && !old.Ended && old.Channel == channel && old.Measurement == *terms {
		return
	}
	m.stopRun(e, run)
	if terms == nil {
		return
	}
	var err error
	*run, err = m.t.Meter.NewRun(e.Path(), meter.Plan{Channel: channel, Measurement: *terms}, func(n meter.News) { m.takeNews(e, *run, n) })
	if err != nil {
		m.t.Log.Error("cannot measure", zap.String("name", e.Path().Name), zap.Error(err))
	}
}

func (m measurements) stopRun(e *entry, run **meter.Run) {
	old := *run
	if old == nil {
		return
	}
	old.Stop()
	*run = nil
	if old.Exceeded && !e.ended {
		m.takeNews(e, old, meter.Cleared)
	}
}

// pace sends no query along a path that is Down (RFC 6374 section 6).
func (measurements) pace(e *entry) {
	if e.rare == nil {
		return
	}
	for _, run := range [...]*meter.Run{e.rare.loss, e.rare.delay} {
		if run != nil {
			run.SetRunning(e.IsUp() || !e.HasBFD())
		}
	}
}

// leads reports whether run is of the oldest session that measures the same on its path and gets
// answers. A path may have two sessions, and their results would count its traffic twice.
func (m measurements) leads(e *entry, run *meter.Run) bool {
	for _, older := range m.t.on(e.Path()) {
		if older == e {
			break
		}
		other, delay := reportsOf(older)
		if run.Channel == mpls.ChannelDelay {
			other = delay
		}
		if other != nil && !other.Ended && other.Problem == "" && (older.IsUp() || !older.HasBFD()) {
			return false
		}
	}
	return true
}

func (m measurements) takeNews(e *entry, run *meter.Run, news meter.News) {
	t := m.t
	if !run.Ended {
		t.counts.AddResult(&run.Report)
		if t.Measured != nil && m.leads(e, run) {
			t.Measured(e.Path().Name, run.Latest)
		}
	}
	if role, ok := e.Role.(*session.Egress); ok && !e.HasBFD() && !run.Ended {
		t.setTimer(e, new(role.RestartTimer(t.env()))) // a response is its only sign of life
	}
	told := t.defects.evaluate(e)
	switch news {
	case meter.Crossed:
		t.publish(event.ThresholdCrossed, e, status.ExplainResult(&run.Report))
	case meter.Cleared:
		t.publish(event.ThresholdCleared, e, status.ExplainResult(&run.Report))
	case meter.Ended:
		t.publish(event.Refused, e, new(t.view(e)).ExplainMeasurements())
	}
	t.defects.act(e, &told)
}
