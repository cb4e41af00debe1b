package responder

import (
	"slices"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// This file holds the responder's part of RFC 8012.

// nameFlowLabel replaces the Nil FEC that an older router gives to a flow label (section 3).
func (r *Request) nameFlowLabel() {
	last := len(r.FECs) - 1
	if last < 1 || !lspping.IsPseudowire(r.FECs[last-1]) {
		return
	}
	if f, isNil := r.FECs[last].(lspping.Nil); isNil && (r.Came.FlowLabel != 0 || f.Label >= mpls.MinLabel) {
		r.FECs[last] = lspping.EntropyLabel(f)
	}
}

// cameUnder reports whether the request has the labels that its mapping lists. The sender may have
// picked another flow label since the hop before gave that mapping.
func (r *Request) cameUnder(asked *lspping.Downstream) bool {
	received := r.Came.Labels
	if r.Came.FlowLabel != 0 {
		received = append(slices.Clip(received), mpls.Entry{Label: r.Came.FlowLabel})
	}
	if asked.Expects(received) {
		return true
	}
	if r.Came.FlowLabel == 0 && !r.FECs.EndsInEntropy() || len(received) == 0 {
		return false
	}
	varied := lspping.Downstream{Labels: slices.Clone(asked.Labels)}
	varied.Labels[len(varied.Labels)-1].Label = received[len(received)-1].Label
	return varied.Expects(received)
}

// answerMultipath says which of the offered addresses or labels go to d, which is one of that many
// next hops. How a forwarder picks among several is not known here, so those get none.
func (r *Request) answerMultipath(d *lspping.Downstream, offered lspping.Multipath, nextHops int) {
	sections, hasSections := offered.Sections()
	switch {
	case hasSections && nextHops == 1: // section 8.1
		d.Multipath = lspping.MultipathSections{Addresses: sections.Addresses}.Multipath()
	case hasSections:
		d.Multipath = lspping.MultipathSections{}.Multipath()
	case nextHops == 1:
		d.Multipath = offered
	}
	// Section 8.3. The flag is only for a sender that knows it.
	sent, _ := lspping.Find[lspping.FECStack](&r.Message)
	if d.Multipath.Type == lspping.LabelMask && slices.ContainsFunc(sent, isEntropyLabel) {
		d.Flags |= lspping.BalancesOnLabel
	}
}

func isEntropyLabel(f lspping.FEC) bool {
	_, is := f.(lspping.EntropyLabel)
	return is
}

// outsideEntropy returns the depth of each item of a stack that is neither an entropy label nor its
// indicator, top first. A sender may leave those two out of its FECs or of its mapping, so the
// stacks line up only without them.
func outsideEntropy[T any](stack []T, isIndicator func(T) bool) (depths []int) {
	for i := 0; i < len(stack); i++ {
		if isIndicator(stack[i]) {
			i++
		} else {
			depths = append(depths, len(stack)-i)
		}
	}
	return depths
}

// switchedFECDepth returns the depth of the switched label's FEC, or zero if the request has no FEC
// for it. It counts the labels that were popped upstream.
func (r *Request) switchedFECDepth(asked *lspping.Downstream) int {
	below := outsideEntropy(r.switching.below, func(e mpls.Entry) bool { return e.Label == mpls.EntropyIndicator })
	listed := outsideEntropy(asked.Labels, func(l lspping.DownstreamLabel) bool { return l.Label == mpls.EntropyIndicator })
	fecs := outsideEntropy(r.FECs, func(f lspping.FEC) bool { return f == lspping.Nil{Label: mpls.EntropyIndicator} })
	n := 0
	for left := len(below) + 1; left > 0; {
		n++
		if n > len(listed) || asked.Labels[len(asked.Labels)-listed[len(listed)-n]].Label != mpls.ImplicitNull {
			left--
		}
	}
	if n > len(fecs) {
		return 0
	}
	return fecs[len(fecs)-n]
}
