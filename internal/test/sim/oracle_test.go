package sim

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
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
	address       netip.Addr
	local, remote bfd.Discriminator
	upAt          *simNode // nil unless it is Up, and has a detection time

	rx       time.Duration // what it may still be asking for
	heard    []heard       // the latest packets, any of which may be the last that it accepted
	hold     heard         // the last of a restart, which can outlast many that it discarded
	deadline time.Time
	asked    time.Duration // in its last packet, sent then
	sentAt   time.Time
}

type heard struct {
	at             time.Time
	detectMult, tx time.Duration
}

// slack covers the tick of the timing wheel.
const slack = 200 * time.Microsecond

func newOracle(w *world) *oracle {
	o := &oracle{w: w, excusedTo: make(map[netip.Addr]time.Time)}
	w.afterStep = o.expectNoMissedFailure
	w.onEvent = func(n *simNode, e *status.Event) {
		s := &e.Session
		n.events = n.events[:0]
		w.tellEvent(n, e)
		watch := o.watchOf(n.address, s.Local)
		if watch.upAt = nil; s.State == bfd.Up && s.Mode != bfd.Source {
			watch.upAt = n
		}
		if e.Kind == event.Added {
			watch.rx = max(watch.rx, time.Second) // RFC 6428 section 3.7.1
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
	w.remote = cmp.Or(bfd.Discriminator(field(b, 8)), w.remote)
	grows := asked > w.rx
	w.asked, w.sentAt = asked, o.w.now
	if grows || b[1]&pollOrFinal == 0 && !isCV {
		w.rx = asked
	}
	for i := 0; grows && i < len(w.heard); i++ { // the time that is running grows with it
		w.extend(w.heard[i])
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
	to, my, your, detectMult, tx := p.Peer.Addr(), bfd.Discriminator(field(b, 4)), bfd.Discriminator(field(b, 8)), time.Duration(b[2]), micros(b, 12)
	isFinal := b[1]&0x10 != 0
	o.w.after(at.Sub(o.w.now), func() {
		w := o.watchOf(to, your)
		if i := slices.IndexFunc(o.watches, func(w *watch) bool { return w.address == to && w.remote == my }); your == 0 && i >= 0 {
			w = o.watches[i] // a provisioned session knows it by its label
		}
		for _, n := range o.w.nodes {
			if n.address == to && n.frozenUntil.After(at) {
				at = n.frozenUntil
			}
		}
		if isCV { // whose own timers do not count
			w.renew(at)
			return
		}
		if isFinal { // a sink shows that it has taken it only by falling silent
			o.w.after(at.Sub(o.w.now)+time.Second, func() {
				if w.sentAt.Before(at) && w.upAt != nil && slices.Contains(o.w.nodes, w.upAt) && w.upAt.frozenUntil.Before(at) {
					w.rx = w.asked
				}
			})
		}
		const kept = 24
		w.heard = append(w.heard[max(len(w.heard)+1-kept, 0):], heard{at, detectMult, tx})
		if w.extend(w.heard[len(w.heard)-1]); detectMult > 3 {
			w.hold = w.heard[len(w.heard)-1]
		}
	})
}

func (w *watch) extend(h heard) {
	if end := h.at.Add(h.detectMult * max(h.tx, w.rx)); end.After(w.deadline) {
		w.deadline = end
	}
}

// renew starts the detection time again.
func (w *watch) renew(at time.Time) {
	for i := range w.heard {
		w.heard[i].at = at
		w.extend(w.heard[i])
	}
}

// retimeWait is the longest before new timers show on the wire.
const retimeWait = time.Second

func (o *oracle) retimed(n *simNode) { o.excusedTo[n.address] = o.w.now.Add(retimeWait) }

// excuse is for a node that has not run until then. Its grace is shorter than a detection time.
func (o *oracle) excuse(n *simNode, until time.Time) {
	for _, w := range o.watches {
		if w.address == n.address {
			if w.renew(until); until.Sub(w.hold.at) < 3*restartTime {
				w.hold.at = until
				w.extend(w.hold)
			}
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

func (c *chaos) expectAgreement() {
	if v := c.disagreement(); v != "" {
		panic(v)
	}
}

// disagreement is empty if every session is healthy, paired, and on the terms of the config.
func (c *chaos) disagreement() violation {
	a, b := c.ends[0].sessions(), c.ends[1].sessions()
	want := 2
	if strings.Contains(c.monitor, "independent") {
		want = 4
	} else if strings.Contains(c.monitor, "peer") {
		want = 1
	}
	fail := func(what string) violation { return violation(what + brief(a...) + brief(b...)) }
	if len(a) != want || len(b) != want || slices.ContainsFunc(slices.Concat(a, b), func(s status.Info) bool { return s.State != bfd.Up || s.Defects&^defect.Flapping != 0 || s.SignalFail }) {
		return fail("not converged:")
	}
	for _, x := range a {
		i := slices.IndexFunc(b, func(y status.Info) bool {
			return y.Local == x.Peer.Discriminator && y.Peer.Discriminator == x.Local && y.Name == x.Name || x.Role == status.Peer
		})
		if i < 0 {
			return fail("disagreement: not paired")
		}
		y := b[i]
		// An ingress whose replies were all lost runs as RFC 5884, and says so.
		if x.Dialect != y.Dialect && x.Fallback == nil || !reflect.DeepEqual(x.Key, y.Key) || x.Agreed.Functions != y.Agreed.Functions || x.Agreed.Encap != y.Agreed.Encap {
			return fail(fmt.Sprintf("disagreement: %+v, %+v", x.Agreed, y.Agreed))
		}
		for _, pair := range [][2]*status.Info{{&x, &y}, {&y, &x}} {
			if from, to := pair[0], pair[1]; to.Mode != bfd.Source && (from.TxInterval != c.interval && x.Fallback == nil || to.DetectTime != 3*from.TxInterval) {
				return fail(fmt.Sprintf("disagreement: %v sent every %v and detected in %v, want %v", from.Local, from.TxInterval, to.DetectTime, c.interval))
			}
		}
	}
	return ""
}

// filledMaps names the maps of a node that hold something, apart from its config, its ports,
// and the caches whose size is bounded.
func filledMaps(n *node.Node) (names []string) {
	apart := []string{"Config", "config", "Options", "options", "router", "Router", "Beneath", "vrfs", "host", "senders", "ports", "limiters", "Policy", "policy"}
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
