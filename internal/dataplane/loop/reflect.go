package loop

import (
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/reflector"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/mpls/vccv"
)

// An answer is the memory that each of the reflector's answers is built in.
type answer struct {
	headers  frame.Headers
	template frame.Template
}

// receiveSBFD tells a request from an answer by the D bit (RFC 7880 appendix A).
func (l *Loop) receiveSBFD(a *arrival, f *frame.Frame) drop.Reason {
	reason := a.read()
	if reason != drop.None {
		return reason
	}
	toReflector := f.Protocol == frame.RoutedSBFD || a.Dst.Port() == bfd.PortSeamless
	switch request := a.packet.Flags&bfd.Demand != 0; {
	case request && (toReflector || !a.HasIP()):
		return l.reflect(a)
	case request, l.options.ReflectOnly, toReflector && a.pw == nil:
		return drop.Discarded(bfd.DiscardDemand)
	}
	e := l.engine.Lookup(a.packet.Your)
	if e == nil { // it may be the answer to a ping
		if !l.admitsReply(a) {
			return drop.NoSession
		}
		return l.queue(l.echoes, drop.EchoQueueFull, a.port, f)
	}
	return l.deliver(e, a)
}

// reflect answers on a pseudowire's return direction, as it was asked (RFC 7885 section
// 2.2.2), and otherwise by routing (RFC 7881 section 6).
func (l *Loop) reflect(a *arrival) drop.Reason {
	var own netip.Addr
	back, request := Route{To: a.Src}, reflector.Request{Source: a.Src, Packet: &a.packet, Raw: a.raw}
	for _, address := range l.options.Own {
		if address.Is4() == a.Src.Addr().Is4() {
			own, back.Port = address, l.reflectorPorts[address.Is4()]
		}
	}
	if a.pw != nil {
		if reason := a.pw.admits(a); reason != drop.None {
			return reason
		}
		back, request.Pseudowire = a.pw.Back, uint32(a.channel())
	}
	if back.Port == nil && l.options.Reflector.Has(a.packet.Your) || a.HasIP() && !own.IsValid() || a.pw == nil && !a.HasIP() {
		return drop.ReflectNoReturn
	}
	packet, reason := l.options.Reflector.Answer(l.now, &request)
	if reason != drop.None {
		return reason
	}

	h, t := &l.answer.headers, &l.answer.template
	if a.pw == nil {
		t.ResetRouted(frame.RoutedSBFD)
	} else {
		*h = frame.Headers{Labels: h.Labels, Channel: a.Channel}
		if a.HasIP() {
			h.Src, h.Dst, h.TTL, h.TOS = netip.AddrPortFrom(own, bfd.PortSeamless), a.Src, 255, link.NetworkControl
		}
		h.SetPseudowire(a.pw.Out, a.class(), a.Framing)
		t.Reset(h)
	}
	back.enqueue(nil, t, packet, l.options.Drops)
	return drop.None
}

// admits says why a request may not be answered on the pseudowire, if so.
func (p *pseudowire) admits(a *arrival) drop.Reason {
	asked := vccv.SBFDACH
	if a.HasIP() {
		asked = vccv.SBFDUDP
	}
	switch {
	case p.Reflects == 0 || p.Reflects != a.packet.Your:
		return drop.ReflectDiscriminator
	case p.Selection != nil && p.Selection.Local.CV&asked == 0:
		return drop.VCCVType
	case a.HasIP() && a.TTL != 255: // RFC 7885 section 4
		return drop.VCCVTTL
	default:
		return drop.None
	}
}
