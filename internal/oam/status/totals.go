package status

import (
	"math"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/histogram"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
)

// Counts cover all the sessions that there have been.
type Counts struct {
	// Downs counts departures from Up.
	Downs uint64
	// AlarmsRaised counts alarms, so that one which comes and goes between two scrapes is seen.
	AlarmsRaised uint64
	// Asked is of this node's bootstrap and periodic requests, and Served of other nodes'.
	Asked, Served Results
	FellBack      uint64
	// Outbound and Inbound are of the loss measurements that count packets.
	Outbound, Inbound Carried
	// Delay is of the two-way delay.
	Delay histogram.Histogram
}

// Results counts requests by what came of them.
type Results struct{ Accepted, Refused, Unanswered uint64 }

// Carried is one direction of the loss measurements.
type Carried struct{ Sent, Lost uint64 }

// AddResult counts the latest result of a measurement.
func (c *Counts) AddResult(r *meter.Report) {
	add := func(to *Carried, f *pm.Flow) {
		to.Sent, to.Lost = to.Sent+uint64(math.Round(f.Offered*r.Loss.Span.Seconds())), to.Lost+f.LastLost
	}
	if r.Channel == mpls.ChannelDelay {
		c.Delay.Add(r.Delay.TwoWay.Last)
	} else if !r.Octets {
		add(&c.Outbound, &r.Loss.Outbound)
		add(&c.Inbound, &r.Loss.Inbound)
	}
}

// Totals sums up a node's sessions, at no cost to the loop.
type Totals struct {
	Counts
	ByState            [bfd.Up + 1]int
	ByDefect           map[string]int
	SignalFail, Alarms int
	// KeyChanges counts the sessions, and LabelChanges the paths, whose far end has yet to follow a change.
	KeyChanges, LabelChanges int
	AllDisabled              bool
	// Alarming counts the sessions that have an alarm, by the name of their path.
	Alarming map[string]int
	// LinksUp says of each Ethernet link whether its interface has a carrier.
	LinksUp map[string]bool
}

// NewTotals returns the totals of no sessions.
func NewTotals(c Counts) Totals {
	t := Totals{Counts: c, ByDefect: make(map[string]int), Alarming: make(map[string]int), LinksUp: make(map[string]bool)}
	for _, name := range defect.All.Names() {
		t.ByDefect[name] = 0
	}
	return t
}

// Add counts a session as it was last reported.
func (t *Totals) Add(s *session.Session) {
	t.ByState[s.BFD.State]++
	for _, name := range s.Health.Defects.Names() {
		t.ByDefect[name]++
	}
	if s.Health.Signal == defect.SignalFail {
		t.SignalFail++
	}
	if s.Keying == session.KeyChanging {
		t.KeyChanges++
	}
	if s.Health.Alarm {
		t.Alarms++
		t.Alarming[s.Path().Name]++
	}
}
