package decode

import (
	"fmt"
	"strings"
	"time"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls/pm"
)

// A tally sums up what one end sent, since the ladder leaves out repeated packets.
type tally struct {
	requests  int
	roundTrip span // of its replies
	// The other fields describe the direction toward this end, as its responses report it.
	delay                  span
	loss                   pm.LossMeter
	lossOf                 pm.SessionID
	measuresLoss, inOctets bool
}

// A span is the minimum and maximum of some durations.
type span struct {
	samples  int
	min, max time.Duration
}

func (s *span) add(d time.Duration) {
	s.samples++
	if s.samples == 1 {
		s.min, s.max = d, d
	}
	s.min, s.max = min(s.min, d), max(s.max, d)
}

func (s span) String() string {
	if s.min == s.max {
		return rounded(s.min).String()
	}
	return fmt.Sprintf("%v to %v", rounded(s.min), rounded(s.max))
}

func (t *tally) count(m message) {
	switch m := m.(type) {
	case *echo:
		t.countEcho(m)
	case delayMessage:
		if d, ok := m.outbound(); ok {
			t.delay.add(d)
		}
	case lossMessage:
		t.countLoss(m)
	}
}

func (t *tally) countEcho(e *echo) {
	if e.Type != lspping.Reply {
		t.requests++
	} else if e.request != nil {
		t.roundTrip.add(e.roundTrip())
	}
}

// countLoss follows the first measurement that succeeds.
func (t *tally) countLoss(m lossMessage) {
	if !m.Response || m.Code != pm.Success || t.measuresLoss && t.lossOf != m.Session {
		return
	}
	t.measuresLoss, t.lossOf, t.inOctets = true, m.Session, m.Octets
	m.Counters[1] = m.Counters[0] // what the querier received is not on the wire
	t.loss.Add(&m.Loss, m.captured)
}

// outcome returns the lines under a ladder.
func (s *session) outcome() []string {
	var lines, states []string
	for _, at := range [...]endpoint{{s, left}, {s, right}} {
		own, far := at.end(), at.opposite().end()
		if own.runsBFD() {
			states = append(states, fmt.Sprintf("%v at %s", own.control.State, at.name()))
		}
		if own.requests > 0 {
			line := fmt.Sprintf("Echo: %s from %s, %d answered", count(own.requests, "request"), at.name(), far.roundTrip.samples)
			if far.roundTrip.samples > 0 {
				line += fmt.Sprint(" in ", far.roundTrip)
			}
			lines = append(lines, line+".")
		}
		if flow := own.loss.Outbound; own.loss.Intervals > 0 {
			unit := "packets"
			if own.inOctets {
				unit = "octets"
			}
			lines = append(lines, fmt.Sprintf("Loss toward %s: %d of %d %s, in measurement %d.", at.name(), flow.Lost, flow.Sent, unit, own.lossOf))
		}
		if own.delay.samples > 0 {
			lines = append(lines, fmt.Sprintf("Delay toward %s: %v, if the two clocks agree.", at.name(), own.delay))
		}
	}
	last := fmt.Sprintf("Packets: %d > and %d <.", s.ends[left].packets, s.ends[right].packets)
	if len(states) > 0 {
		last += " Last seen " + strings.Join(states, " and ") + "."
	}
	return append(lines, last)
}
