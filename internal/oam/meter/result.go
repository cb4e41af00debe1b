package meter

import (
	"time"

	"github.com/lspoam/lspoam/mpls/pm"
)

// Carried counts one direction, in packets or in octets. Lost is negative if traffic that
// counted as lost has only been late.
type Carried struct{ Sent, Lost int64 }

// Add adds other to c.
func (c *Carried) Add(other Carried) { c.Sent, c.Lost = c.Sent+other.Sent, c.Lost+other.Lost }

func carriedSince(before, now *pm.Flow) Carried {
	return Carried{int64(now.Sent - before.Sent), int64(now.Lost - before.Lost)}
}

// A Result is what one response adds to a measurement.
type Result struct {
	// Covers is the time since the result before. It is zero if the measurement had a break.
	Covers time.Duration
	// Pace is the interval between queries.
	Pace time.Duration

	IsDelay bool
	TwoWay  time.Duration

	Octets            bool
	Outbound, Inbound Carried
}

// note makes result the latest. A pause is a break, and so is a silence that is reported as a problem.
func (r *Run) note(result Result, queried time.Time) {
	result.Pace = r.pace
	if since := queried.Sub(r.unbroken); !r.unbroken.IsZero() && since < reportUnanswered*r.pace+r.pace/2 {
		result.Covers = since
	}
	r.Latest, r.unbroken = result, queried
}
