package loop

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/vccv"
)

// A Pseudowire says which frames on one are OAM, and how to answer them.
type Pseudowire struct {
	// Selection is nil if nothing was said of its VCCV. Then every control channel
	// type is taken, with or without a control word.
	Selection *vccv.Selection
	// Cookie is the incoming one, on L2TPv3.
	Cookie string
	// FlowLabel says that its frames may arrive with one.
	FlowLabel bool

	// Reflects is the discriminator that is answered on it, or zero.
	Reflects bfd.Discriminator
	// The rest is its outgoing side. The route has no template.
	Back Route
	Out  *path.Out
}

type pseudowire struct {
	Pseudowire
	cookie []byte
}

// open parses a frame, and finds the pseudowire that it came on, if any. Whatever a
// customer's frame looks like, it is not OAM.
func (l *Loop) open(a *arrival, f *frame.Frame) drop.Reason {
	reason := a.Parse(f)
	if len(l.labelChanges.byNew) > 0 {
		l.renumber(a)
	}
	l.takeFlowLabel(&a.Headers)
	switch last := len(a.Labels) - 1; {
	case reason == drop.None && a.Kind == frame.Sealed:
		a.pw = l.pseudowires[a.channel()]
		if a.pw == nil {
			return drop.L2TPSession
		}
		a.Framing = vccv.Framing{CC: vccv.ControlWord, ACH: true}
		return a.Unseal(a.pw.cookie)
	case l.isTraceInTransit(a): // the labels below are another router's, whatever their values
	case last >= 0 && l.pwLabels.has(a.Labels[last].Label) && !a.IsEntropyLabel(last) && reason != drop.LabelStack && reason != drop.NotOAM:
		a.pw = l.pseudowires[a.channel()]
		verdict := a.pw.frame(&a.Headers)
		if verdict != drop.None {
			return verdict
		}
	case a.NoGAL:
		return drop.NotOAM
	}
	return reason
}

// isTraceInTransit reports whether a frame is LSP Ping in IP whose TTL expires at a tunnel label that
// does not end here. So a pseudowire with a control word can be traced (RFC 8012 section 3).
func (l *Loop) isTraceInTransit(a *arrival) bool {
	if a.Kind != frame.Echo || !a.HasIP() || len(a.Labels) == 0 {
		return false
	}
	_, foreign, expires := l.firstForeign(a.Labels[:len(a.Labels)-1])
	return foreign && expires
}

// takeFlowLabel takes the flow label off the stack, if the label above it is that of a pseudowire
// which has one (RFC 6391 section 3). Its value may equal any label of this node.
func (l *Loop) takeFlowLabel(h *frame.Headers) {
	last := len(h.Labels) - 1
	if last < 1 || h.Labels[last].Label < mpls.MinLabel || !l.pwLabels.has(h.Labels[last-1].Label) || h.IsEntropyLabel(last-1) {
		return
	}
	// Under a label that is switched here, the labels are another router's.
	if _, foreign, _ := l.firstForeign(h.Labels[:last]); !foreign && l.pseudowires[channel(h.Labels[last-1].Label)].FlowLabel {
		h.FlowLabel, h.Labels = h.Labels[last].Label, h.Labels[:last]
	}
}

// frame works out the control channel type of a frame (RFC 5085 section 5.1).
func (p *pseudowire) frame(h *frame.Headers) drop.Reason {
	last, gal := len(h.Labels)-1, h.Channel != 0 && !h.NoGAL
	var marks vccv.CC
	if last > 0 && h.Labels[last-1].Label == mpls.RouterAlert {
		marks |= vccv.RouterAlert
	}
	if h.Labels[last].TTL == 1 {
		marks |= vccv.TTL
	}
	switch {
	case gal:
		marks = vccv.GAL
	case h.NoGAL && (p.Selection == nil || p.Selection.ControlWord):
		marks |= vccv.ControlWord
	}
	if marks == 0 {
		return drop.NotOAM
	}
	if s := p.Selection; s != nil {
		marks &= s.Local.CC
		if marks == 0 || !gal && h.NoGAL != s.ControlWord {
			return drop.VCCVType
		}
	}
	for _, cc := range [...]vccv.CC{vccv.GAL, vccv.RouterAlert, vccv.TTL, vccv.ControlWord} {
		if marks&cc != 0 {
			h.Framing = vccv.Framing{CC: cc, ACH: h.Channel != 0}
			break
		}
	}
	return drop.None
}
