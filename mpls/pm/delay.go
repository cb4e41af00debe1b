package pm

import "time"

// A Series sums up the samples of one delay.
type Series struct {
	Last, Min, Mean, Max time.Duration
	// Variation is the latest sample less the one before (section 2.5).
	Variation time.Duration

	sum float64
}

func (s *Series) add(d time.Duration, count uint64) {
	if count == 1 {
		s.Last, s.Min, s.Max = d, d, d
	}
	s.sum += float64(d)
	s.Variation = d - s.Last
	s.Last, s.Min, s.Mean, s.Max = d, min(s.Min, d), time.Duration(s.sum/float64(count)), max(s.Max, d)
}

// A DelayMeter is the querier's calculation (section 2.4). Its zero value has seen
// no response.
type DelayMeter struct {
	// TwoWay leaves out the responder's own time, and RoundTrip includes it.
	TwoWay, RoundTrip Series
	// Outbound and Inbound are off by the difference of the two ends' clocks. Their
	// variation is not.
	Outbound, Inbound Series
	// Samples counts the responses that were used, and Unmeasurable the others.
	Samples, Unmeasurable uint64
}

// clockSlack is by how much two clocks of one host may disagree over a round trip.
const clockSlack = time.Millisecond

// Add takes a successful response that arrived at t4. waited is the time since its
// query was sent, by a monotonic clock. Add reports whether the response could be
// used, which it cannot if a clock was stepped under it.
func (d *DelayMeter) Add(m *Delay, c Clock, t4 time.Time, waited time.Duration) bool {
	t1 := c.Time(m.Querier, m.Timestamps[2], t4)
	t2, t3 := c.Time(m.Responder, m.Timestamps[3], t4), c.Time(m.Responder, m.Timestamps[0], t4)
	roundTrip, held := t4.Sub(t1), t3.Sub(t2)
	if !m.Querier.IsTime() || !m.Responder.IsTime() || held < 0 || held > roundTrip || roundTrip > waited+clockSlack {
		d.Unmeasurable++
		return false
	}
	d.Samples++
	d.TwoWay.add(roundTrip-held, d.Samples)
	d.RoundTrip.add(roundTrip, d.Samples)
	d.Outbound.add(t2.Sub(t1), d.Samples)
	d.Inbound.add(t4.Sub(t3), d.Samples)
	return true
}
