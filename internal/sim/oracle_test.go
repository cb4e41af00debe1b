package sim

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/bootstrap"
	"github.com/lspoam/lspoam/internal/event"
	"github.com/lspoam/lspoam/internal/frame"
	"github.com/lspoam/lspoam/internal/node"
	"github.com/lspoam/lspoam/mpls"
)

// An oracle judges sessions after every step. It works out each detection time from the
// packets on the wire, and asks the nodes nothing.
type oracle struct {
	w         *world
	watches   []*watch
	mustStay  bool
	excusedTo map[netip.Addr]time.Time
}

// A watch is what the wire has shown of one session.
type watch struct {
	address netip.Addr
	local   bfd.Discriminator
	upAt    *simNode // nil unless it is Up, and has a detection time

	rx, detect time.Duration // what it may still be asking for; the longest that may be running
	deadline   time.Time
}

// slack covers the tick of the timing wheel.
const slack = 200 * time.Microsecond

func newOracle(w *world, tell func(string, ...any)) *oracle {
	o := &oracle{w: w, excusedTo: make(map[netip.Addr]time.Time)}
	w.afterStep = o.expectNoMissedFailure
	w.onEvent = func(n *simNode, e *bootstrap.Event) {
		s := &e.Session
		n.events = n.events[:0]
		tell("%v %s %v %v: %s %v %v %s", n.address, s.Name, s.Mode, s.Local, e.Kind, s.State, s.Defects.Names(), s.Reason)
		watch := o.watchOf(n.address, s.Local)
		if watch.upAt = nil; s.State == bfd.Up && s.Mode != bfd.Source {
			watch.upAt = n
		}
		if e.Kind == event.Added {
			o.excuse(n, w.now)
		}
		if o.mustStay && (e.Kind == event.StateChanged || e.Kind == event.SignalFail || e.Kind == event.Removed && e.Previous == bfd.Up) {
			panic(violation(fmt.Sprintf("false Down: %v%s", n.address, brief(*s))))
		}
	}
	return o
}

func (o *oracle) forbidDowns(forbid bool) { o.mustStay = forbid }

func (o *oracle) watchOf(address netip.Addr, local bfd.Discriminator) *watch {
	for _, w := range o.watches {
		if w.local == local && w.address == address {
			return w
		}
	}
	o.watches = append(o.watches, &watch{address: address, local: local})
	return o.watches[len(o.watches)-1]
}

// bfdIn returns the BFD packet in a frame, if any, and whether the frame has an echo message.
func bfdIn(p *packet) (b []byte, isCV, isEcho bool) {
	channel, message := channelOf(p.Data)
	port := p.Peer.Port()
	switch {
	case port != 0:
		message, channel = p.Data, 0
	case channel == 0 && p.Protocol == frame.MPLS:
		udp := p.Data[4+4*(p.Data[4]&0xf):]
		port, message = binary.BigEndian.Uint16(udp[2:]), udp[8:]
	}
	if port != 3784 && port != 4784 && channel != mpls.ChannelCC && channel != mpls.ChannelCV {
		return nil, false, port == 3503 || channel == mpls.ChannelEcho
	}
	return message, channel == mpls.ChannelCV, false
}

func field(packet []byte, at int) uint32 { return binary.BigEndian.Uint32(packet[at:]) }

func micros(packet []byte, at int) time.Duration {
	return time.Duration(field(packet, at)) * time.Microsecond
}

// sent follows RFC 5880 section 6.8.3: a shorter receive interval counts once its Poll is over.
func (o *oracle) sent(p *packet) {
	const pollOrFinal = 0x30
	b, isCV, _ := bfdIn(p)
	if b == nil {
		return
	}
	w, asked := o.watchOf(p.from.Addr(), bfd.Discriminator(field(b, 4))), micros(b, 16)
	if asked > w.rx && w.rx > 0 && w.upAt != nil { // the time that is running grows with it
		w.extend(o.w.now, time.Duration(float64(w.detect)*float64(asked)/float64(w.rx)))
	}
	if asked > w.rx || b[1]&pollOrFinal == 0 && !isCV {
		w.rx = asked
	}
}

// arrives is RFC 5880 section 6.8.4. A packet that is then discarded only makes it more lenient.
func (o *oracle) arrives(p *packet, at time.Time) {
	b, isCV, isEcho := bfdIn(p)
	if isEcho {
		o.excusedTo[p.Peer.Addr()] = at.Add(retimeWait)
	}
	if b == nil {
		return
	}
	to, your, detectMult, tx := p.Peer.Addr(), bfd.Discriminator(field(b, 8)), time.Duration(b[2]), micros(b, 12)
	o.w.after(at.Sub(o.w.now), func() {
		w := o.watchOf(to, your)
		detect := detectMult * max(tx, w.rx)
		if isCV { // whose timers do not count
			detect = max(detect, w.detect)
		}
		for _, n := range o.w.nodes {
			if n.address == to && n.frozenUntil.After(at) {
				at = n.frozenUntil.Add(detect) // the grace is shorter than that
			}
		}
		w.extend(at, detect)
	})
}

func (w *watch) extend(from time.Time, detect time.Duration) {
	if end := from.Add(detect); end.After(w.deadline) {
		w.deadline, w.detect = end, detect
	}
}

// retimeWait is the longest before new timers show on the wire.
const retimeWait = time.Second

func (o *oracle) retimed(n *simNode) { o.excusedTo[n.address] = o.w.now.Add(retimeWait) }

// excuse is for a node that has not run until then.
func (o *oracle) excuse(n *simNode, until time.Time) {
	for _, w := range o.watches {
		if w.address == n.address {
			w.extend(until, w.detect)
		}
	}
}

func (o *oracle) expectNoMissedFailure() {
	now := o.w.now
	for _, w := range o.watches {
		if w.upAt != nil && now.Sub(w.deadline) > slack && now.After(o.excusedTo[w.address]) && slices.Contains(o.w.nodes, w.upAt) {
			panic(violation(fmt.Sprintf("missed failure: %v %v is Up %v after its detection time", w.address, w.local, now.Sub(w.deadline))))
		}
	}
}

// expectAgreement wants every session healthy, paired, and on the terms of the config.
func (c *chaos) expectAgreement() {
	a, b := c.ends[0].sessions(), c.ends[1].sessions()
	want := 2
	if strings.Contains(c.monitor, "independent") {
		want = 4
	} else if strings.Contains(c.monitor, "peer") {
		want = 1
	}
	fail := func(what string) { panic(violation(what + brief(a...) + brief(b...))) }
	if len(a) != want || len(b) != want || slices.ContainsFunc(slices.Concat(a, b), func(s bootstrap.Info) bool { return s.State != bfd.Up || s.Defects != 0 || s.SignalFail }) {
		fail("not converged:")
	}
	for _, x := range a {
		i := slices.IndexFunc(b, func(y bootstrap.Info) bool {
			return y.Local == x.Peer.Discriminator && y.Peer.Discriminator == x.Local && y.Name == x.Name || x.Role == bootstrap.Peer
		})
		if i < 0 {
			fail("disagreement: not paired")
		}
		y := b[i]
		if x.Dialect != y.Dialect || !reflect.DeepEqual(x.Key, y.Key) || x.Agreed.Functions != y.Agreed.Functions || x.Agreed.Encap != y.Agreed.Encap {
			fail(fmt.Sprintf("disagreement: %+v, %+v", x.Agreed, y.Agreed))
		}
		for _, pair := range [][2]*bootstrap.Info{{&x, &y}, {&y, &x}} {
			if from, to := pair[0], pair[1]; to.Mode != bfd.Source && (from.TxInterval != c.interval || to.DetectTime != 3*c.interval) {
				fail(fmt.Sprintf("disagreement: %v sent every %v and detected in %v, want %v", from.Local, from.TxInterval, to.DetectTime, c.interval))
			}
		}
	}
}

// filledMaps names the maps of a node that hold something, apart from its config, its ports,
// and the caches whose size is bounded.
func filledMaps(n *node.Node) (names []string) {
	apart := []string{"Config", "config", "Options", "options", "router", "host", "senders", "ports", "pacers", "limiters", "Policy", "policy"}
	seen := make(map[uintptr]bool)
	var walk func(string, reflect.Value)
	walk = func(name string, v reflect.Value) {
		switch v.Kind() {
		case reflect.Map:
			if v.Len() > 0 {
				names = append(names, name)
			}
		case reflect.Pointer:
			if !v.IsNil() && !seen[v.Pointer()] && strings.Contains(v.Type().Elem().PkgPath(), "lspoam") {
				seen[v.Pointer()] = true
				walk(name, v.Elem())
			}
		case reflect.Struct:
			for i := range v.NumField() {
				if field := v.Type().Field(i).Name; !slices.Contains(apart, field) {
					walk(name+"."+field, v.Field(i))
				}
			}
		}
	}
	walk("node", reflect.ValueOf(n))
	return names
}
