package totals

import (
	"time"

	"github.com/lspoam/lspoam/internal/oam/meter"
)

// A Total sums up a path's results. Its zero value has none.
type Total struct {
	Outbound, Inbound meter.Carried
	// Octets says that loss is counted in octets, and not in packets.
	Octets bool
	// These are of the two-way delay.
	MinDelay, MaxDelay, sumDelay time.Duration

	loss, delay coverage
}

// coverage says how much of a period one measurement has covered.
type coverage struct {
	results int64
	covered time.Duration // by the monotonic clock
	pace    time.Duration // the longest interval between queries
	broken  bool          // a result did not follow on from the one before
}

func (c *coverage) add(other coverage) {
	*c = coverage{c.results + other.results, c.covered + other.covered, max(c.pace, other.pace), c.broken || other.broken}
}

// suspect allows one interval at each edge of the period, since queries are not aligned to it.
// A step of the clock leaves a period covered for too short or too long a time.
func (c coverage) suspect(elapsed time.Duration) bool {
	return c.results > 0 && (c.broken || (c.covered-elapsed).Abs() > 2*c.pace)
}

func totalOf(r meter.Result) Total {
	c := coverage{1, r.Covers, r.Pace, r.Covers == 0}
	if r.IsDelay {
		return Total{MinDelay: r.TwoWay, MaxDelay: r.TwoWay, sumDelay: r.TwoWay, delay: c}
	}
	return Total{Outbound: r.Outbound, Inbound: r.Inbound, Octets: r.Octets, loss: c}
}

// HasLoss reports whether loss was measured at all.
func (t *Total) HasLoss() bool { return t.loss.results > 0 }

// DelaySamples returns the number of delay results.
func (t *Total) DelaySamples() int64 { return t.delay.results }

// MeanDelay returns zero if there is no sample.
func (t *Total) MeanDelay() time.Duration { return t.sumDelay / time.Duration(max(t.delay.results, 1)) }

func (t *Total) suspect(elapsed time.Duration) bool {
	return t.loss.results+t.delay.results == 0 || t.loss.suspect(elapsed) || t.delay.suspect(elapsed)
}

func (t *Total) add(later *Total) {
	if later.HasLoss() {
		if t.HasLoss() && t.Octets != later.Octets { // packets and octets have no sum
			t.Outbound, t.Inbound, t.loss = meter.Carried{}, meter.Carried{}, coverage{broken: true}
		}
		t.Octets = later.Octets
		t.Outbound.Add(later.Outbound)
		t.Inbound.Add(later.Inbound)
		t.loss.add(later.loss)
	}
	if later.delay.results > 0 {
		if t.delay.results == 0 {
			t.MinDelay, t.MaxDelay = later.MinDelay, later.MaxDelay
		}
		t.MinDelay, t.MaxDelay = min(t.MinDelay, later.MinDelay), max(t.MaxDelay, later.MaxDelay)
		t.sumDelay += later.sumDelay
		t.delay.add(later.delay)
	}
}

// A table holds one period's totals, by the name of the path.
type table map[string]*Total

// add reports false if the table is full.
func (t table) add(name string, later *Total) bool {
	if t[name] == nil {
		if len(t) >= maxPaths {
			return false
		}
		t[name] = new(Total)
	}
	t[name].add(later)
	return true
}
