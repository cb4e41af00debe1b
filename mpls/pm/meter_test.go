package pm

import (
	"math"
	"testing"
	"time"
)

// A reading is the four counts at one query.
type reading struct {
	at                                         time.Duration
	ownSent, farReceived, farSent, ownReceived uint64
}

func TestLossIsExactOrLeftOut(t *testing.T) {
	const top, top32, s = math.MaxUint64, math.MaxUint32, time.Second
	for name, c := range map[string]struct {
		narrow                 bool
		readings               []reading
		out, in, unmeasurables uint64
	}{
		"plain":                   {false, []reading{{0, 10, 500, 7, 0}, {s, 110, 597, 57, 49}}, 3, 1, 0},
		"64-bit wrap":             {false, []reading{{0, top - 9, top - 1, top, 5}, {s, 90, 95, 49, 54}}, 3, 1, 0},
		"32-bit wrap":             {true, []reading{{0, 1<<40 - 10, top32 - 1, top32, 1 << 33}, {s, 1<<40 + 90, 95, 49, 1<<33 + 49}}, 3, 1, 0},
		"lost responses":          {false, []reading{{0, 0, 0, 0, 0}, {time.Hour, 100, 97, 50, 49}}, 3, 1, 0},
		"32 bits may have lapped": {true, []reading{{0, 0, 0, 0, 0}, {23 * s, 100, 50, 0, 0}, {24 * s, 200, 147, 0, 0}}, 3, 0, 1},
		"late response":           {false, []reading{{0, 0, 0, 0, 0}, {2 * s, 200, 197, 0, 0}, {s, 100, 100, 0, 0}, {3 * s, 300, 297, 0, 0}}, 3, 0, 0},
		"responder restarted":     {false, []reading{{0, 0, 900, 900, 0}, {s, 100, 5, 5, 100}, {2 * s, 200, 102, 5, 100}}, 3, 0, 1},
		"32-bit restart":          {true, []reading{{0, 0, 0, 900, 0}, {s, 0, 0, 5, 100}}, 0, 0, 1},
		"query overtook traffic":  {false, []reading{{0, 0, 0, 0, 0}, {s, 100, 95, 0, 0}, {2 * s, 200, 197, 0, 0}}, 3, 0, 0},
		"traffic overtook query":  {false, []reading{{0, 0, 0, 0, 0}, {s, 100, 102, 0, 0}, {2 * s, 200, 197, 0, 0}}, 3, 0, 0},
		"old surplus hides none":  {false, []reading{{0, 0, 0, 0, 0}, {s, 100, 150, 0, 0}, {2 * s, 200, 250, 0, 0}, {3 * s, 300, 347, 0, 0}}, 3, 0, 0},
	} {
		var l LossMeter
		for _, r := range c.readings {
			l.Add(&Loss{Extended: !c.narrow, Counters: [4]uint64{r.farSent, r.ownReceived, r.ownSent, r.farReceived}}, epoch.Add(r.at))
		}
		if l.Outbound.Lost != c.out || l.Inbound.Lost != c.in || l.Unmeasurable != c.unmeasurables {
			t.Errorf("%s: %+v", name, l)
		}
	}
}

func TestThroughputIsUnitsOverTheTimeBetweenQueries(t *testing.T) {
	var l LossMeter
	l.Add(&Loss{Extended: true}, epoch)
	l.Add(&Loss{Extended: true, Counters: [4]uint64{20, 10, 100, 75}}, epoch.Add(250*ms))
	if o, i := l.Outbound, l.Inbound; o.Offered != 400 || o.Delivered != 300 || i.Offered != 80 || i.Delivered != 40 || o.Sent != 100 {
		t.Errorf("%+v", l)
	}
}

func TestDelayNeedsNoCommonClockOrFormat(t *testing.T) {
	const farAhead = time.Hour
	c := Clock{TAI: 37 * time.Second}
	var d DelayMeter
	add := func(out, held, back, waited time.Duration) bool {
		t2 := epoch.Add(farAhead + out)
		m := Delay{Querier: PTP, Responder: NTP, Timestamps: [4]Timestamp{c.Stamp(NTP, t2.Add(held)), 0, c.Stamp(PTP, epoch), c.Stamp(NTP, t2)}}
		return d.Add(&m, c, epoch.Add(out+held+back), waited)
	}
	add(3*ms, 9*ms, 4*ms, 16*ms)
	add(5*ms, 1*ms, 4*ms+2, 11*ms)
	if w := d.TwoWay; w.Min != 7*ms || w.Mean != 8*ms+1 || w.Max != 9*ms+2 || d.RoundTrip.Max != 16*ms ||
		d.Outbound.Last != farAhead+5*ms || d.Outbound.Variation != 2*ms || d.Inbound.Variation != 2 {
		t.Errorf("%+v", d)
	}
	if add(ms, -time.Second, time.Second, 2*ms) || add(ms, time.Second, -time.Second+ms, 2*ms) || add(ms, ms, -3*ms, 2*ms) || add(ms, 0, time.Second, 2*ms) {
		t.Errorf("a step of a clock gave a result: %+v", d)
	}
}
