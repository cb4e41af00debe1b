package loop

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// An Origin says how much of a recorded packet is as it was on the wire.
type Origin uint8

// Origins.
const (
	// Real is the frame that the link was given.
	Real Origin = iota
	// HeadersRebuilt is the real BFD packet, under headers made from what the loop knew of them.
	HeadersRebuilt
	// Rebuilt is made from a packetSummary and the session's state.
	Rebuilt
)

func (o Origin) String() string { return [...]string{"real", "headers rebuilt", "rebuilt"}[o] }

const (
	maxRecordedTLV = 256
	// unknownPort stands for a source port that the loop does not know.
	unknownPort = 49152
)

// blanked returns a BFD packet and its TLV, until the next call. It has zeros for the password or
// digest, and for anything else that may follow the mandatory section.
func (r *recorder) blanked(packet, tlv []byte) []byte {
	const mandatory, passwordAt, digestAt = 24, 27, 32
	kept := mandatory
	if len(packet) > mandatory && bfd.Flags(packet[1])&bfd.AuthPresent != 0 {
		kept = passwordAt
		if t := bfd.AuthType(packet[mandatory]); t >= bfd.KeyedMD5 && t <= bfd.MeticulousKeyedSHA1 {
			kept = digestAt
		}
	}
	r.message = append(append(r.message[:0], packet...), tlv[:min(len(tlv), maxRecordedTLV)]...)
	clear(r.message[min(kept, len(packet)):len(packet)])
	return r.message
}

// headers returns a template that is valid until the next call.
func (r *recorder) headers(h *frame.Headers) *frame.Template {
	r.template.Reset(h)
	return &r.template
}

// recorded fills the template anew, so that no checksum covers a secret. The Data is the template's.
func (l *Loop) recorded(t *frame.Template, message []byte, sent bool, o Origin) RecordedPacket {
	return RecordedPacket{At: l.now, Sent: sent, Origin: o, Protocol: t.Protocol(), Data: t.Fill(message), head: [2]byte(message)}
}

func (l *Loop) copySent(e *entry, t *frame.Template, message []byte) RecordedPacket {
	w := &e.Data
	switch t.Protocol() {
	case frame.MPLS, frame.IPv4, frame.IPv6:
		l.recorder.template.ResetAs(t)
		return l.recorded(&l.recorder.template, message, true, Real)
	case frame.L2TPOverUDP, frame.L2TPOverIP: // the header has the cookie
		return l.recorded(l.standIn(w, true), message, true, HeadersRebuilt)
	default:
		return l.recorded(l.inUDP(netip.AddrPortFrom(w.From, unknownPort), w.To, 255), message, true, HeadersRebuilt)
	}
}

func (l *Loop) copyReceived(e *entry, a *arrival) RecordedPacket {
	message := l.recorder.blanked(a.raw, a.mep)
	h := a.Headers
	switch {
	case h.L2TP.ID != 0:
		h.L2TP, h.NoGAL = path.L2TPSession{}, false
	case len(h.Labels) == 0 && h.Channel == 0:
		dst := netip.AddrPortFrom(h.Dst.Addr(), cmp.Or(h.Dst.Port(), e.Data.ownPort()))
		return l.recorded(l.inUDP(h.Src, dst, cmp.Or(h.TTL, 255)), message, false, HeadersRebuilt)
	}
	return l.recorded(l.recorder.headers(&h), message, false, HeadersRebuilt)
}

// rebuildLast records the last packets that a session had while it was Up.
func (l *Loop) rebuildLast(e *entry, into *recording) {
	w, status := &e.Data, e.Status()
	sent := bfd.Packet{My: status.Local, Your: e.Remote(), Timers: e.Timers()}
	if last := w.Template.Message(); len(last) > 0 { // a new route has none
		sent.Parse(last)
	}
	received, arrivals := bfd.Packet{My: sent.Your, Your: sent.My, Timers: status.Peer.Timers}, w.received
	if l.recorder.receiver == e { // the newest is recorded as it is
		received.Timers, arrivals[0] = l.recorder.peerTimers, packetSummary{}
	} else if received.RequiredMinRx == time.Microsecond { // a timeout has erased it
		received.RequiredMinRx = sent.DesiredMinTx
	}
	recent := Recent{w.sent, arrivals, uint32(l.now >> stampShift)}
	for _, summary := range recent.Packets() {
		p := received
		if summary.Sent {
			p = sent
		}
		p.Diag, p.State, p.Flags, p.DetectMult = summary.Diag, summary.State, summary.Flags&^bfd.AuthPresent, summary.DetectMult
		message := p.Append(nil)
		if summary.Flags&bfd.AuthPresent != 0 && e.Key() != nil {
			message = l.recorder.blanked(e.Key().Sign(message, 0), nil)
		}
		var r RecordedPacket
		if summary.Sent {
			r = l.copySent(e, &w.Template, message)
		} else {
			r = l.recorded(l.standIn(w, false), message, false, Rebuilt)
		}
		r.At, r.Origin, r.Dropped = l.now.Add(-max(summary.Age, time.Microsecond)), Rebuilt, summary.Dropped
		into.add(r)
	}
}

// standIn returns plain headers for a session's kind of packet, where the real ones are not kept.
func (l *Loop) standIn(w *wire, sent bool) *frame.Template {
	var h frame.Headers
	switch w.Kind {
	case frame.BFDOnGACh:
		h.Channel = mpls.ChannelCC
	case frame.BFDOnACH:
		h.Channel = mpls.ChannelBFD
	case frame.SBFDOnACH:
		h.Channel = mpls.ChannelSBFD
	default:
		own, far := netip.AddrPortFrom(w.From, w.ownPort()), netip.AddrPortFrom(w.source, unknownPort)
		if w.peering != nil {
			far = netip.AddrPortFrom(w.To.Addr(), unknownPort)
		}
		if w.Kind.IsSBFD() {
			far = netip.AddrPortFrom(far.Addr(), bfd.PortSeamless)
		}
		if sent && w.Kind.IsSBFD() {
			return l.inUDP(own, far, 255)
		} else if sent {
			return l.inUDP(netip.AddrPortFrom(own.Addr(), unknownPort), netip.AddrPortFrom(far.Addr(), own.Port()), 255)
		}
		return l.inUDP(far, own, 255)
	}
	if !sent && w.Bound && w.Label >= mpls.MinLabel {
		h.Labels = mpls.Stack{{Label: w.Label, TTL: 255}}
	}
	return l.recorder.headers(&h)
}

// ownPort returns the UDP port to which a session's packets most likely come.
func (w *wire) ownPort() uint16 {
	switch {
	case w.Kind.IsSBFD():
		return unknownPort
	case w.peering != nil:
		return w.To.Port()
	case w.Bound:
		return bfd.PortSingleHop
	default:
		return bfd.PortMultihop
	}
}

// inUDP returns IP and UDP headers. If one address is missing, it is taken to be the node's.
func (l *Loop) inUDP(src, dst netip.AddrPort, ttl uint8) *frame.Template {
	known := cmp.Or(src.Addr(), dst.Addr(), netip.IPv4Unspecified()).Unmap()
	fallback := netip.IPv6Unspecified()
	if i := slices.IndexFunc(l.options.Own, func(a netip.Addr) bool { return a.Is4() == known.Is4() }); i >= 0 {
		fallback = l.options.Own[i]
	} else if known.Is4() {
		fallback = netip.IPv4Unspecified()
	}
	complete := func(end netip.AddrPort) netip.AddrPort {
		a := end.Addr().Unmap()
		if a.BitLen() != known.BitLen() {
			a = fallback
		}
		return netip.AddrPortFrom(a, end.Port())
	}
	return l.recorder.headers(&frame.Headers{Src: complete(src), Dst: complete(dst), TTL: ttl})
}
