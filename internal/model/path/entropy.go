package path

import (
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/vccv"
)

// Label returns the entropy label or flow label that goes with the flow's address. So a router
// that hashes either of them sees another value when the flow is steered. The two have the same
// last byte, so a block of addresses has a block of labels, which one bit mask can describe.
func (e Entropy) Label() mpls.Label {
	const blocks = mpls.MaxLabel >> 8 // all but the first, which has the reserved labels
	block := 1 + (mpls.Label(e.Host[0])<<8|mpls.Label(e.Host[1]))%blocks
	return block<<8 | mpls.Label(e.Host[2])
}

// Entropy returns the entropy label or flow label of all that has no address in 127/8. The
// messages on a path's associated channel share it, and so take one branch.
func (o *Out) Entropy() mpls.Label {
	const goldenRatio = 0x9e3779b1 // spreads neighbouring labels far apart
	var hash uint32
	for _, l := range o.Labels {
		hash = (hash + uint32(l)) * goldenRatio
	}
	return Entropy{Host: [3]byte{byte(hash >> 24), byte(hash >> 16), byte(hash >> 8)}}.Label()
}

// EntropyLabel returns the value that the flow sends, where its path has an entropy label or a
// flow label.
func (f *Flow) EntropyLabel() mpls.Label {
	if f.Source.IsValid() {
		return f.Label()
	}
	return f.Path.Out.Entropy()
}

// HasServiceLabel reports whether the last outgoing label is that of a pseudowire or a VPN. An
// entropy label belongs to the tunnel, and so goes above that one (RFC 6790 section 4.2).
func (p *Path) HasServiceLabel() bool {
	_, vpn := p.FEC.Bottom().(lspping.VPN)
	return p.SendsVCCV() || vpn && len(p.Out.Labels) > 0
}

// SendsFlowLabel reports whether the path's OAM has a flow label. A GAL takes the place of that
// (RFC 7708 section 4).
func (p *Path) SendsFlowLabel(hasIP bool) bool {
	return p.Out.FlowLabel && p.Framing(hasIP).CC != vccv.GAL
}

// hidesChannel reports whether an entropy label or a flow label stands between the path's labels
// and its associated channel, in either direction.
func (p *Path) hidesChannel() bool {
	return p.Out.EntropyLabel || (p.Out.FlowLabel || p.In.FlowLabel) && p.Framing(false).CC != vccv.GAL
}
