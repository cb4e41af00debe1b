package echo

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/model/timer"
)

var hop, otherHop = netip.MustParseAddrPort("192.0.2.2:0"), netip.MustParseAddrPort("192.0.2.3:0")

// A paced is a pacer that records which request it sent in which millisecond.
type paced struct {
	*Pacer
	elapsed time.Duration
	queued  int
	sent    [][2]int
}

func newPaced(perSecond int) *paced {
	p := new(paced)
	p.Pacer = NewPacer(&timer.Clock{Now: func() time.Time { return time.Unix(0, 0).Add(p.elapsed) }}, perSecond)
	return p
}

func (p *paced) queue(to netip.AddrPort, n int) (turns []*Turn) {
	for range n {
		id := p.queued
		p.queued++
		turns = append(turns, p.Queue(to, func() { p.sent = append(p.sent, [2]int{id, int(p.elapsed.Milliseconds())}) }))
	}
	return turns
}

func (p *paced) run(d time.Duration) {
	end := p.clock.Now().Add(d)
	for at, ok := p.clock.Next(); ok && !at.After(end); at, ok = p.clock.Next() {
		p.elapsed += at.Sub(p.clock.Now())
		p.clock.FireOne(at)
	}
	p.elapsed += end.Sub(p.clock.Now())
}

func (p *paced) expect(t *testing.T, want ...[2]int) {
	t.Helper()
	p.run(time.Minute)
	if !slices.Equal(p.sent, want) {
		t.Errorf("sent %v, want %v", p.sent, want)
	}
}

func TestEachNextHopGetsItsRequestsInOrderAndAtTheRate(t *testing.T) {
	p := newPaced(10)
	p.queue(hop, 3)
	p.queue(otherHop, 1)
	p.expect(t, [2]int{0, 0}, [2]int{3, 0}, [2]int{1, 100}, [2]int{2, 200})
}

func TestBurstIsAHundredthOfTheRate(t *testing.T) {
	p := newPaced(1000)
	p.queue(hop, 2000)
	p.run(time.Second + time.Microsecond)
	if len(p.sent) != 1010 {
		t.Errorf("sent %d in a second, want 1010", len(p.sent))
	}
}

func TestCancelledRequestDelaysNoOther(t *testing.T) {
	p := newPaced(10)
	turns := p.queue(hop, 4)
	p.run(0)
	for _, turn := range []*Turn{turns[0], turns[1], turns[1], turns[2], nil} {
		turn.Cancel()
	}
	p.expect(t, [2]int{0, 0}, [2]int{3, 100})
}

func TestNewRateAppliesToRequestsThatWait(t *testing.T) {
	p := newPaced(1)
	p.queue(hop, 3)
	p.run(0)
	p.SetRate(50)
	p.expect(t, [2]int{0, 0}, [2]int{1, 0}, [2]int{2, 20})
}

func TestIdleNextHopKeepsNoLaneAndNoTimer(t *testing.T) {
	p := newPaced(10)
	p.queue(hop, 3)
	p.queue(otherHop, 1)[0].Cancel()
	p.run(time.Second)
	if _, pending := p.clock.Next(); pending || len(p.lanes) > 0 {
		t.Errorf("%d lanes; a timer is pending: %v", len(p.lanes), pending)
	}
}

func TestCancellingTheLastRequestGivesNoNewBurst(t *testing.T) {
	p := newPaced(1000)
	for range 50 {
		turns := p.queue(hop, 20)
		p.run(0)
		for _, turn := range turns {
			turn.Cancel()
		}
		p.run(2 * time.Millisecond)
	}
	if len(p.sent) > 110 {
		t.Errorf("sent %d in 100 ms, want at most 110", len(p.sent))
	}
}
