package loop

import (
	"bytes"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// A Message is one that the loop passes on, as it arrived. It shares no memory
// with the loop.
type Message struct {
	frame.Headers
	Kind frame.Kind
	Body []byte
	// Routed says that the kernel delivered it, so that it has no labels and no link.
	Routed bool
	// Link is the name of the link, and Arrived the kernel's time, unless it was routed.
	Link    string
	Arrived time.Time
	// Missed counts the messages that found the queue of channel messages full before this one.
	Missed uint64
}

// Arrival says how the message came, for the path table.
func (m *Message) Arrival() path.Arrival {
	return path.Arrival{Link: m.Link, Label: m.BottomLabel(), L2TP: m.L2TP.ID, OnSection: len(m.Labels) == 0 && m.Channel != 0}
}

// A labelSet has a bit for each label.
type labelSet [(mpls.MaxLabel + 1) / 64]uint64

func (s *labelSet) has(l mpls.Label) bool { return s[l/64]&(1<<(l%64)) != 0 }

func (s *labelSet) set(l mpls.Label, member bool) {
	s[l/64] &^= 1 << (l % 64)
	if member {
		s[l/64] |= 1 << (l % 64)
	}
}

// classify takes a frame to its session or to a queue, or says why not. Of a frame that holds
// several messages, it counts the drops of all but the last itself.
func (l *Loop) classify(port *Port, f *frame.Frame) drop.Reason {
	if f.Data == nil {
		return drop.Oversize
	}
	a := arrival{Parsed: &l.parsed, frame: f, port: port}
	reason := l.open(&a, f)
	if reason == drop.None {
		reason = l.dispatch(&a, f)
		for a.HasNext() {
			l.options.Drops.Count(l.attributed(&a, reason))
			a.Next()
			a = arrival{Parsed: a.Parsed, frame: f, port: port, pw: a.pw}
			reason = l.dispatch(&a, f)
		}
	}
	return l.attributed(&a, reason)
}

func (l *Loop) attributed(a *arrival, reason drop.Reason) drop.Reason {
	if reason != drop.None {
		l.attribute(a, reason)
	}
	return reason
}

func (l *Loop) dispatch(a *arrival, f *frame.Frame) drop.Reason {
	port := a.port
	// A customer's own BFD or LSP Ping, inside a VPN, is not ours to read.
	if dst := a.Dst.Addr(); dst.IsValid() && !a.Routed && a.Channel == 0 && !dst.IsLoopback() && !slices.Contains(l.options.Own, dst) {
		return drop.NotOAM
	}
	_, foreign, expires := l.firstForeign(a.Labels)
	switch {
	case a.Kind.IsSBFD() && (!foreign || expires && a.pw == nil): // RFC 7881 section 5.1.1
		return l.receiveSBFD(a, f)
	case l.options.ReflectOnly:
		return drop.NotOAM
	case a.Kind == frame.BFDInUDP, a.Kind == frame.BFDOnGACh, a.Kind == frame.BFDOnACH:
		return l.receiveBFD(a, foreign)
	case a.L2TP.ID != 0:
		return drop.UnknownChannel
	case a.Kind == frame.Echo && (!foreign || expires || !port.Shared):
		if !l.admitsEcho(a) {
			return drop.EchoRate
		}
		return l.queue(l.echoes, drop.EchoQueueFull, port, f)
	case a.Kind == frame.ChannelMessage && !foreign:
		if !l.admitsChannelMessage(a) {
			return drop.ChannelQueueFull
		}
		return l.queue(l.channelMessages, drop.ChannelQueueFull, port, f)
	default:
		return drop.ForeignLabel
	}
}

// firstForeign returns the first label that does not end here, if any, and whether a
// TTL expires on the way down to it.
func (l *Loop) firstForeign(stack mpls.Stack) (_ mpls.Label, found, expires bool) {
	for i := 0; i < len(stack); i++ {
		expires = expires || stack[i].TTL <= 1
		switch label := stack[i].Label; {
		case label == mpls.EntropyIndicator:
			i++
		case !label.AlwaysPopped() && !l.labels.has(label):
			return label, true, expires
		}
	}
	return 0, false, false
}

// queue passes on the frame that was just parsed.
func (l *Loop) queue(to chan *Message, full drop.Reason, port *Port, f *frame.Frame) drop.Reason {
	if len(to) == cap(to) { // tested first, so that a flood allocates nothing
		return full
	}
	m := &Message{
		Headers: l.parsed.Headers, Kind: l.parsed.Kind, Body: bytes.Clone(l.parsed.Message), Routed: port.Name == "",
		Link: port.Name, Arrived: time.Unix(0, f.Arrived), Missed: l.options.Drops.Of(drop.ChannelQueueFull),
	}
	m.Labels = slices.Clone(m.Labels)
	to <- m
	return drop.None
}
