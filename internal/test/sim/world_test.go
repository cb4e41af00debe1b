package sim

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

const (
	ms      = time.Millisecond
	latency = 200 * time.Microsecond
	// l2tpOverIP is the port that stands for IP protocol 115.
	l2tpOverIP = 115
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// interfaces holds those of every node. A packet comes by eth0 unless it says otherwise.
var interfaces = map[string]link.Interface{"eth0": {Index: 2, Up: true}, "eth1": {Index: 3, Up: true}, "tun0": {Index: 4, PointToPoint: true, Up: true}}

// A packet is a frame on its way. An Ethernet link's address has port zero.
type packet struct {
	frame.Frame
	link.Options
	from netip.AddrPort
	at   time.Time
}

// A world is a network and its clock.
type world struct {
	t        testing.TB
	now      time.Time
	random   *rand.Rand
	timers   timer.Queue
	links    map[netip.AddrPort]*memoryLink
	nodes    []*simNode
	disk     *disk // nil until a node has a store
	configs  *configCache
	nexthops map[netip.Addr]*nexthops // by node; they outlast its process
	// survivors holds what the kernel of a node has kept going since its process was killed.
	survivors map[netip.Addr]steady.Survivors

	// inKernel gives every node the kernel engine.
	inKernel bool

	// carry returns the delay of each copy of a packet that is to arrive.
	carry func(*packet) []time.Duration

	onEvent   func(*simNode, *status.Event)
	afterStep func()

	telling bool // whether the story is kept
	story   []string
}

func deliver(*packet) []time.Duration { return []time.Duration{latency} }
func lose(*packet) []time.Duration    { return nil }

func newWorld(t testing.TB, seed uint64) *world {
	return &world{
		t: t, now: epoch, random: rand.New(rand.NewPCG(seed, 5884)), links: map[netip.AddrPort]*memoryLink{}, carry: deliver,
		onEvent: func(*simNode, *status.Event) {}, afterStep: func() {},
	}
}

func (w *world) tell(format string, args ...any) {
	if w.telling {
		w.story = append(w.story, fmt.Sprintf("%9.4f ", w.now.Sub(epoch).Seconds())+fmt.Sprintf(format, args...))
	}
}

func (w *world) tellEvent(n *simNode, e *status.Event) {
	if s := &e.Session; w.telling {
		w.tell("%v %s %s %v %v: %s %v %v fail=%v alarm=%v %s", n.address, s.Name, s.Role, s.Mode, s.Local, e.Kind, s.State, s.Defects.Names(), s.SignalFail, s.Alarm, s.Reason)
	}
}

func (w *world) upTo(d time.Duration) time.Duration { return time.Duration(w.random.Int64N(int64(d))) }

// record returns the list to which every packet from now on is added.
func (w *world) record() *[]packet {
	var log []packet
	carry := w.carry
	w.carry = func(p *packet) []time.Duration { log = append(log, *p); return carry(p) }
	return &log
}

func (w *world) after(d time.Duration, f func()) { w.timers.Set(new(timer.Timer), w.now.Add(d), f) }

func (w *world) send(p packet) {
	p.Data, p.at = bytes.Clone(p.Data), w.now
	if !p.Peer.IsValid() { // a MAC address ends with its node's IPv4 address
		p.Peer = netip.AddrPortFrom(netip.AddrFrom4([4]byte(p.MAC[2:])), 0)
	}
	if p.Protocol == frame.L2TPOverIP {
		p.Peer = netip.AddrPortFrom(p.Peer.Addr(), l2tpOverIP)
	}
	for _, delay := range w.carry(&p) {
		w.after(delay, func() {
			if l := w.links[p.Peer]; l != nil {
				l.arrive(p)
			}
		})
	}
}

// provoke sends a packet, and returns all that is sent in the millisecond after it.
func (w *world) provoke(p packet) []packet {
	w.send(p)
	defer func(carry func(*packet) []time.Duration) { w.carry = carry }(w.carry)
	sent := w.record()
	w.run(ms)
	return *sent
}

// run lets d pass.
func (w *world) run(d time.Duration) { w.runUntil(d, func() bool { return false }) }

// runUntil lets time pass until done, or for at most limit. It returns how long it took.
func (w *world) runUntil(limit time.Duration, done func() bool) time.Duration {
	start := w.now
	for end := start.Add(limit); ; {
		for w.timers.FireOne(w.now) {
		}
		next := end
		for _, n := range w.nodes {
			next = earlier(next, n.settle())
		}
		if at, ok := w.timers.Next(); ok {
			next = earlier(next, at)
		}
		if w.afterStep(); done() || w.now.Equal(end) {
			return w.now.Sub(start)
		}
		if next.After(w.now) {
			w.now = next
		}
	}
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

// A memoryLink is the in-memory twin of a link.
type memoryLink struct {
	world   *world
	address netip.AddrPort
	inbox   []frame.Frame
	arrive  func(packet)
	leave   func(data []byte) // may change the frame
	sendErr error
	node    *simNode // that pays for its packets, or nil
}

func (w *world) listen(address netip.AddrPort, protocol frame.Protocol) *memoryLink {
	l := &memoryLink{world: w, address: address, leave: func([]byte) {}}
	l.arrive = func(p packet) {
		if protocol != 0 {
			p.Protocol = protocol
		}
		if onEthernet := address.Port() == 0; onEthernet {
			p.Data = wiretest.PadPayload(p.Data)
		}
		l.inbox = append(l.inbox, frame.Frame{
			Data: p.Data, Protocol: p.Protocol, Peer: p.from, Arrived: w.now.UnixNano(),
			Local: p.Peer, TTL: cmp.Or(p.TTL, 255), Interface: cmp.Or(p.Interface, interfaces["eth0"].Index),
		})
	}
	w.links[address] = l
	return l
}

func (l *memoryLink) Receive() []frame.Frame {
	n := min(len(l.inbox), link.BatchSize)
	batch := l.inbox[:n]
	l.inbox = l.inbox[n:]
	l.node.spend(n)
	return batch
}

func (l *memoryLink) Send(frames []frame.Frame, errs []error) {
	l.node.spend(len(frames))
	for i, f := range frames {
		errs[i] = l.SendOne(f, link.Options{})
	}
}

func (l *memoryLink) SendOne(f frame.Frame, o link.Options) error {
	if l.sendErr == nil {
		f.Data = bytes.Clone(f.Data)
		l.leave(f.Data)
		l.world.send(packet{Frame: f, Options: o, from: netip.AddrPortFrom(cmp.Or(f.Local.Addr(), l.address.Addr()), l.address.Port())})
	}
	return l.sendErr
}

func (l *memoryLink) Port() uint16     { return l.address.Port() }
func (*memoryLink) Track(netip.Addr)   {}
func (*memoryLink) Untrack(netip.Addr) {}
func (*memoryLink) Overflows() uint64  { return 0 }

// cutToward loses every frame on its way to one node.
func cutToward(n *simNode) func(*packet) []time.Duration {
	return func(p *packet) []time.Duration {
		if p.Peer.Addr() == n.address {
			return nil
		}
		return deliver(p)
	}
}
