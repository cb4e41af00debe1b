package meter_test

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/test/testnode"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
	"github.com/lspoam/lspoam/oamtlv"
)

func newPair(t *testing.T) (*testnode.Net, *testnode.Node) {
	w := testnode.NewNet(t)
	w.Start(testnode.B, testnode.Tail)
	return w, w.Start(testnode.A, testnode.Head)
}

func measure(t *testing.T, n *testnode.Node, c mpls.Channel, count int) *meter.OnDemand {
	t.Helper()
	m, err := n.Agent.StartMeasuring("p", meter.Plan{Channel: c, Count: count, Timeout: time.Second, Measurement: oamtlv.Measurement{
		Interval: time.Second, TestInterval: 70 * time.Millisecond, TimestampFormat: pm.PTP, DelayThreshold: 10 * time.Millisecond, LossThreshold: 2,
	}})
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// reports returns those that have come.
func reports(m *meter.OnDemand) (all []*meter.Report) {
	for len(m.Reports) > 0 {
		all = append(all, <-m.Reports)
	}
	return all
}

// crossings has an x for each report that is over the threshold, and a dot for each other.
func crossings(m *meter.OnDemand) (text string) {
	for _, r := range reports(m) {
		text += map[bool]string{true: "x", false: "."}[r.Exceeded]
	}
	return text
}

func TestDelayThresholdClearsAfterThreeResultsInARowWithinIt(t *testing.T) {
	w, a := newPair(t)
	m := measure(t, a, mpls.ChannelDelay, 20)
	for _, oneWay := range []time.Duration{5, 6, 5, 5, 6, 5, 5, 5} {
		w.Delay = oneWay * time.Millisecond
		w.Run(time.Second - time.Millisecond)
	}
	if got, want := crossings(m), ".xxxxxx."; got != want {
		t.Errorf("%s, want %s", got, want)
	}
}

func TestLossThresholdIsCrossedOnlyByMoreThanItAllows(t *testing.T) {
	w, a := newPair(t)
	m := measure(t, a, mpls.ChannelInferredLoss, 20)
	w.Run(100 * time.Millisecond)
	for _, lost := range []time.Duration{2, 3, 0, 0, 0} {
		w.Cut = true
		w.Run(lost * 70 * time.Millisecond)
		w.Cut = false
		w.Run(time.Second - lost*70*time.Millisecond)
	}
	if got, want := crossings(m), ".xxx."; got != want {
		t.Errorf("%s, want %s", got, want)
	}
}

func TestMeasurementThatCannotGoOnEndsAndSaysWhy(t *testing.T) {
	for want, spoil := range map[string]func(*testnode.Net, *testnode.Node){
		"nothing answered the last 4 queries": func(w *testnode.Net, _ *testnode.Node) { w.Cut = true },
		"the far end refused: " + pm.AdministrativeBlock.String(): func(w *testnode.Net, _ *testnode.Node) {
			c := w.Config(testnode.B, testnode.Tail)
			c.Accept.Measure = nil
			w.Open(c).Restore("")
		},
		"the path was removed": func(w *testnode.Net, a *testnode.Node) { a.Agent.Apply(a.Agent.PlanConfig(w.Config(testnode.A), nil)) },
	} {
		w, a := newPair(t)
		m := measure(t, a, mpls.ChannelDelay, 5)
		spoil(w, a)
		w.Run(time.Minute)
		if all := reports(m); len(all) != 1 || !all[0].Ended || all[0].Problem != want {
			t.Errorf("%+v, want one report that says %q", all, want)
		}
	}
}

func TestStoppedMeasurementLeavesNoTimerAndTakesNoResponse(t *testing.T) {
	w, a := newPair(t)
	w.Delay = time.Millisecond
	m := measure(t, a, mpls.ChannelInferredLoss, 5)
	w.Run(0)
	m.Stop()
	w.Run(10 * time.Millisecond)
	if _, pending := a.Agent.NextTimer(); pending || a.Drops.Of(drop.MeasureUnmatched) != 1 {
		t.Errorf("drops %v; a timer is pending: %v", a.Drops.Snapshot(), pending)
	}
}
