// Package meter runs the loss and delay measurements of RFC 6374 on a node's paths,
// as querier and as responder. It belongs to the agent's goroutine.
package meter

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/lspoam/lspoam/internal/dataplane/bpf"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
)

const (
	// MinInterval is the shortest interval of any measurement, in either role.
	MinInterval = 10 * time.Millisecond
	// responseRate bounds the responses a second on one path.
	responseRate = 500
)

// Options is what a Meter is made from.
type Options struct {
	Timers *timer.Queue
	Now    func() time.Time
	Clock  func() pm.Clock
	Random *rand.Rand
	Router *route.Router
	Plane  bpf.Plane
	// Answers lists the channels on which queries are answered.
	Answers []mpls.Channel
}

// A Meter is a node's querier and responder.
type Meter struct {
	Options
	runs map[pm.SessionID]*Run
	ends map[string]*end
}

// An end is what the meter keeps for a path that has been measured.
type end struct {
	path      *path.Path
	runs      []*Run
	responses *rate.Limiter
	// counted says that the kernel counts the path's traffic and timestamps its delay messages.
	// offered says that it has been asked to, so that it is asked only once.
	counted, offered bool
	// uncounted says that the latest direct loss message left without its count, and gaps how many have.
	uncounted bool
	gaps      uint64
	// For inferred loss, every message on that channel is a test message.
	sent, received tally
}

// A tally counts packets and octets by traffic class.
type tally [mpls.MaxTrafficClass + 1][2]uint64

func (t *tally) add(m *pm.Loss, message []byte) {
	t[m.DS.Class()][0]++
	t[m.DS.Class()][1] += uint64(binary.BigEndian.Uint16(message[2:]))
}

// read returns the count that a message's flags ask for.
func (t *tally) read(m *pm.Loss) (sum uint64) {
	unit := 0
	if m.Octets {
		unit = 1
	}
	for class := range t {
		if !m.PerClass || mpls.TrafficClass(class) == m.DS.Class() {
			sum += t[class][unit]
		}
	}
	return sum
}

// New returns a meter that measures nothing yet.
func New(o Options) *Meter {
	return &Meter{Options: o, runs: make(map[pm.SessionID]*Run), ends: make(map[string]*end)}
}

func (s *Meter) endOf(p *path.Path) *end {
	if s.ends[p.Name] == nil {
		e := &end{path: p, responses: rate.NewLimiter(responseRate, responseRate)}
		// The counters start at random, so that a querier sees a restart of this end as an
		// impossible jump, and never as loss.
		for class := range e.sent {
			e.sent[class] = [2]uint64{s.Random.Uint64(), s.Random.Uint64()}
			e.received[class] = [2]uint64{s.Random.Uint64(), s.Random.Uint64()}
		}
		s.ends[p.Name] = e
	}
	return s.ends[p.Name]
}

// Count has the kernel count a path's user traffic, or says why it cannot.
func (s *Meter) Count(p *path.Path) error {
	if err := p.Countable(); err != nil {
		return err
	}
	if err := s.Plane.Watch(p); err != nil {
		return err
	}
	s.endOf(p).counted = true
	return nil
}

// offerStamping lets the kernel stamp a path's delay messages if it can. If not,
// they keep the time that was read just before they were sent.
func (s *Meter) offerStamping(e *end) {
	if !e.offered {
		e.offered = true
		_ = s.Count(e.path)
	}
}

// Forget ends all that is measured on a path that has been removed, or has other labels now.
func (s *Meter) Forget(p *path.Path) {
	if e := s.ends[p.Name]; e != nil {
		for _, r := range slices.Clone(e.runs) {
			r.fail("the path was removed")
		}
		delete(s.ends, p.Name)
	}
}

// Receive takes a message that came on a bidirectional path, and returns what to
// count it under.
func (s *Meter) Receive(p *path.Path, in *loop.Message) drop.Reason {
	if in.Channel == mpls.ChannelDelay {
		return s.receiveDelay(s.endOf(p), in)
	}
	return s.receiveLoss(s.endOf(p), in)
}

func (s *Meter) send(e *end, c mpls.Channel, class mpls.TrafficClass, message []byte) error {
	return s.Router.Channel(e.path, class, c).Send(message, link.Options{TOS: link.NetworkControl, WithTraffic: true})
}

// sendLoss fills in Counter 1. For direct loss the kernel does, as the message leaves.
// An inferred loss message that cannot be sent is still counted, so that it shows as lost: what
// stops it on this node would stop user traffic too.
func (s *Meter) sendLoss(e *end, c mpls.Channel, class mpls.TrafficClass, m *pm.Loss) error {
	if c == mpls.ChannelDirectLoss {
		return s.sendDirectLoss(e, class, m.Append(nil))
	}
	m.Counters[0] = e.sent.read(m)
	message := m.Append(nil)
	e.sent.add(m, message)
	return s.send(e, c, class, message)
}

func (s *Meter) sendDirectLoss(e *end, class mpls.TrafficClass, message []byte) error {
	if err := s.send(e, mpls.ChannelDirectLoss, class, message); err != nil {
		return err
	}
	departed := s.Plane.Departed(e.path, message)
	e.uncounted = e.counted && !departed
	if e.uncounted {
		e.gaps++
	}
	return nil
}

// arrived returns the count of all that came before a loss message.
func (s *Meter) arrived(e *end, in *loop.Message, m *pm.Loss) (uint64, bool) {
	// The count jumps after a fault of this node, so that the querier takes the interval as
	// unmeasurable. The faults are a message that left uncounted, or was dropped from a full queue.
	const jump = 0x9e3779b97f4a7c15
	if in.Channel == mpls.ChannelDirectLoss {
		count, ok := s.Plane.Arrived(e.path, in.Body)
		return count + e.gaps*jump, ok
	}
	count := e.received.read(m) + in.Missed*jump
	e.received.add(m, in.Body)
	return count, true
}
