package path

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/vccv"
	"github.com/lspoam/lspoam/oamtlv"
)

// L2TPFEC is how the FEC of an L2TPv3 session is written.
const L2TPFEC = "l2tp"

// IsL2TP reports whether the path is an L2TPv3 session. It then has both sides and no
// labels, and its FEC is a Nil FEC.
func (p *Path) IsL2TP() bool { return p.Out != nil && p.Out.L2TP.ID != 0 }

// IsPseudowire reports whether the path carries a customer's frames.
func (p *Path) IsPseudowire() bool { return lspping.IsPseudowire(p.FEC.Bottom()) || p.IsL2TP() }

// SendsVCCV reports whether the path is a pseudowire with an outgoing label or session.
func (p *Path) SendsVCCV() bool {
	return p.IsL2TP() || p.IsPseudowire() && p.Out != nil && len(p.Out.Labels) > 0 && p.Out.Labels[len(p.Out.Labels)-1] >= mpls.MinLabel
}

// HasVCCV reports whether the path is a pseudowire with a label or session in both directions.
func (p *Path) HasVCCV() bool { return p.IsL2TP() || p.SendsVCCV() && p.Ends() }

// Framing returns how a message goes along a path that SendsVCCV. If nothing was said
// of its VCCV, that is a way which is safe with or without a control word.
func (p *Path) Framing(hasIP bool) vccv.Framing {
	switch {
	case p.VCCV != nil:
		return p.VCCV.Framing(p.VCCV.CC)
	case hasIP:
		return vccv.Framing{CC: vccv.TTL}
	default:
		return vccv.Framing{CC: vccv.GAL, ACH: true}
	}
}

// SendsGACh reports whether the G-ACh's own functions can go along the path.
func (p *Path) SendsGACh() bool { return p.Out != nil && !p.IsL2TP() && p.Framing(false).ACH }

// For returns the settings of the monitor's session in that mode. They are m itself, except for
// the BFD session that runs beside an initiator.
func (m *Monitor) For(mode bfd.Mode) *Monitor {
	if !m.WithBFD || mode == bfd.Initiator {
		return m
	}
	beside := *m
	beside.Reflector, beside.CVType, beside.Encap = 0, m.BFDType, EncapOf(m.BFDType)
	return &beside
}

// EncapOf returns the encapsulation of a CV type.
func EncapOf(cv vccv.CV) oamtlv.Encap {
	if cv&vccv.WithoutIP != 0 {
		return oamtlv.GACh
	}
	return oamtlv.UDP
}

// An L2TPSession is one direction of an L2TPv3 session.
type L2TPSession struct {
	ID      uint32
	OverUDP bool
	// Cookie holds 0, 4 or 8 opaque bytes.
	Cookie string
}
