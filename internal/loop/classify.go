package loop

import (
	"bytes"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/drop"
	"github.com/lspoam/lspoam/internal/frame"
	"github.com/lspoam/lspoam/mpls"
)

// An Echo is an echo message as it arrived. It shares no memory with the loop.
type Echo struct {
	frame.Headers
	Message []byte
	// Routed says that the kernel delivered it, so that only Src is set.
	Routed bool
}

// A labelSet has a bit for each label.
type labelSet [(mpls.MaxLabel + 1) / 64]uint64

func (s *labelSet) has(l mpls.Label) bool { return s[l/64]&(1<<(l%64)) != 0 }

func (s *labelSet) set(l mpls.Label, member bool) {
	if s[l/64] &^= 1 << (l % 64); member {
		s[l/64] |= 1 << (l % 64)
	}
}

// classify takes a frame to its session or to the echo queue, or says why not.
func (l *Loop) classify(port *Port, f *frame.Frame) drop.Reason {
	if f.Data == nil {
		return drop.Oversize
	}
	p := &l.parsed
	if reason := p.Parse(f); reason != drop.None {
		return reason
	}
	// A customer's own BFD or LSP Ping, inside a VPN, is not ours to read.
	if dst := p.Dst.Addr(); dst.IsValid() && p.Channel == 0 && !dst.IsLoopback() && !slices.Contains(l.options.Own, dst) {
		return drop.NotOAM
	}
	foreign, expires := l.firstForeign(p.Labels)
	switch {
	case p.Kind == frame.BFD && !foreign:
		return l.receiveBFD(p)
	case p.Kind == frame.Echo && (!foreign || expires || !port.Shared):
		return l.queueEcho(p, f.Protocol == frame.RoutedEcho)
	default:
		return drop.ForeignLabel
	}
}

// firstForeign reports whether a label does not end here, and if so whether a
// TTL expires on the way down to it.
func (l *Loop) firstForeign(stack mpls.Stack) (found, expires bool) {
	for i := 0; i < len(stack); i++ {
		expires = expires || stack[i].TTL <= 1
		switch label := stack[i].Label; {
		case label == mpls.EntropyIndicator:
			i++
		case !label.AlwaysPopped() && !l.labels.has(label):
			return true, expires
		}
	}
	return false, false
}

func (l *Loop) queueEcho(p *frame.Parsed, routed bool) drop.Reason {
	if len(l.echoes) == cap(l.echoes) { // tested first, so that a flood allocates nothing
		return drop.EchoQueueFull
	}
	e := Echo{Headers: p.Headers, Message: bytes.Clone(p.Message), Routed: routed}
	e.Labels = slices.Clone(p.Labels)
	l.echoes <- e
	return drop.None
}

func (l *Loop) receiveBFD(p *frame.Parsed) drop.Reason {
	var packet bfd.Packet
	raw, verdict := packet.Parse(p.Message)
	if verdict != bfd.Accepted {
		return drop.Discarded(verdict)
	}
	e := l.findSession(p, &packet)
	if e == nil && l.obey() { // the answer to an echo message can beat the command that adds its session
		e = l.findSession(p, &packet)
	}
	if e == nil {
		return drop.NoSession
	}
	w := &e.Data
	switch {
	case w.GACh == p.HasIP():
		w.lastDrop = drop.WrongEncap
	case w.GACh && p.BottomLabel() != w.In:
		w.lastDrop = drop.WrongLabel
	case e.State() == bfd.Up && (packet.My != e.Remote() || p.Src.Addr() != w.source):
		w.lastDrop = drop.ChangedSource // RFC 5884 section 7
	default:
		if w.lastDrop = drop.Discarded(l.engine.Receive(l.now, e, &packet, raw)); w.lastDrop == drop.None {
			w.source = p.Src.Addr()
		}
	}
	return w.lastDrop
}

// findSession goes by Your Discriminator alone (RFC 5884 section 5). Only on the
// G-ACh can the label stand in for one that is zero.
func (l *Loop) findSession(p *frame.Parsed, packet *bfd.Packet) *entry {
	if packet.Your != 0 {
		return l.engine.Lookup(packet.Your)
	}
	if p.HasIP() {
		return nil
	}
	candidates := l.channels[p.BottomLabel()]
	for _, e := range candidates {
		if !e.Gone() && (e.Remote() == packet.My || len(candidates) == 1) {
			return e
		}
	}
	return nil
}
