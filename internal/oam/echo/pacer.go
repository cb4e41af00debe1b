package echo

import (
	"container/list"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/lspoam/lspoam/internal/model/timer"
)

// A Pacer limits the requests toward each next hop. A request takes its slot only when it is
// sent, so one that is cancelled delays no other. An idle next hop takes no memory.
type Pacer struct {
	clock     *timer.Clock
	perSecond int
	lanes     map[netip.AddrPort]*lane // next hops without IP share one
}

// A lane is the queue toward one next hop.
type lane struct {
	hop     netip.AddrPort
	limiter *rate.Limiter
	waiting list.List // of *Turn
	timer   timer.Timer
}

// A Turn is a request's place in a queue.
type Turn struct {
	lane  *lane
	place *list.Element
	send  func()
}

// NewPacer returns a pacer for that many requests a second toward each next hop.
func NewPacer(clock *timer.Clock, perSecond int) *Pacer {
	return &Pacer{clock, perSecond, make(map[netip.AddrPort]*lane)}
}

// SetRate also applies to the requests that wait.
func (p *Pacer) SetRate(perSecond int) {
	if perSecond == p.perSecond {
		return
	}
	p.perSecond = perSecond
	for _, hop := range slices.SortedFunc(maps.Keys(p.lanes), netip.AddrPort.Compare) {
		p.lanes[hop].limiter = p.newLimiter()
		p.schedule(p.lanes[hop])
	}
}

func (p *Pacer) newLimiter() *rate.Limiter {
	return rate.NewLimiter(rate.Limit(p.perSecond), max(p.perSecond/100, 1))
}

// Queue has a timer call send, once all that waits toward that next hop has been sent.
func (p *Pacer) Queue(hop netip.AddrPort, send func()) *Turn {
	l := p.lanes[hop]
	if l == nil {
		l = &lane{hop: hop, limiter: p.newLimiter()}
		p.lanes[hop] = l
	}
	t := &Turn{lane: l, send: send}
	t.place = l.waiting.PushBack(t)
	if l.waiting.Len() == 1 {
		p.schedule(l)
	}
	return t
}

// Cancel gives up a turn, which may be nil or past.
func (t *Turn) Cancel() {
	if t != nil {
		t.lane.waiting.Remove(t.place)
	}
}

// schedule waits for one slot or, if nothing waits, until the limiter is as good as new.
func (p *Pacer) schedule(l *lane) {
	wanted := 1.0
	if l.waiting.Len() == 0 {
		wanted = float64(l.limiter.Burst())
	}
	missing := max(wanted-l.limiter.TokensAt(p.clock.Now()), 0)
	p.clock.After(&l.timer, time.Duration(math.Ceil(missing*float64(time.Second)/float64(p.perSecond))), func() { p.serve(l) })
}

func (p *Pacer) serve(l *lane) {
	first := l.waiting.Front()
	if first == nil && l.limiter.TokensAt(p.clock.Now()) < float64(l.limiter.Burst()) {
		p.schedule(l) // the last request was cancelled
		return
	}
	if first == nil {
		delete(p.lanes, l.hop)
		return
	}
	t := l.waiting.Remove(first).(*Turn)
	l.limiter.ReserveN(p.clock.Now(), 1)
	p.schedule(l)
	t.send()
}
