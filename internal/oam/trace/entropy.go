package trace

import (
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// Entropy describes the entropy label and the flow label that the requests are sent under
// (RFC 8012). There is at least one of the two.
type Entropy struct {
	// Label returns the value that a request to that destination has in both.
	Label func(netip.Addr) mpls.Label
	// Indicated says that there is an entropy label. Below counts the labels of the path under it.
	Indicated bool
	Below     int
	// Flow says that there is a flow label.
	Flow bool
	// ControlWord says that user traffic has one, so that routers cannot hash its IP header.
	ControlWord bool
}

// addLabels returns the node's own mapping with the labels as they are sent to a destination.
func (e *Entropy) addLabels(d lspping.Downstream, destination netip.Addr) lspping.Downstream {
	own := lspping.DownstreamLabel{Label: e.Label(destination)}
	d.Labels = slices.Clone(d.Labels)
	if e.Indicated {
		d.Labels = slices.Insert(d.Labels, len(d.Labels)-e.Below, lspping.DownstreamLabel{Label: mpls.EntropyIndicator}, own)
	}
	if e.Flow {
		d.Labels = append(d.Labels, own)
	}
	return d
}

// describe adds the labels to a question that stands for those destinations. Its mapping was given
// for a request to previous. knows says that the hop is taken to know RFC 8012.
func (e *Entropy) describe(q *Question, destinations []netip.Addr, previous netip.Addr, knows bool) {
	label := e.Label(q.Destination)
	q.FECs = e.addFECs(q.FECs, label, knows)
	if q.Mapping == nil {
		return
	}
	q.Mapping.Labels = slices.Clone(q.Mapping.Labels)
	for i, l := range q.Mapping.Labels {
		isFlow := e.Flow && i > 0 && i == len(q.Mapping.Labels)-1
		isEntropy := i > 0 && q.Mapping.Labels[i-1].Label == mpls.EntropyIndicator
		if (isFlow || isEntropy) && l.Label == e.Label(previous) {
			q.Mapping.Labels[i].Label = label
		}
	}
	if e.ControlWord { // section 3
		q.Mapping.Flags |= lspping.TreatAsNonIP
	}
	labels := make([]mpls.Label, len(destinations))
	for i, destination := range destinations {
		labels[i] = e.Label(destination)
	}
	switch {
	case knows && q.Destination.IsValid(): // section 7
		q.Mapping.Multipath = lspping.MultipathSections{Addresses: q.Mapping.Multipath, Labels: lspping.LabelMaskOf(labels)}.Multipath()
	case knows, e.Flow:
		q.Mapping.Multipath = lspping.LabelMaskOf(labels)
	}
}

// addFECs is sections 3 and 4. If the tunnel has no FEC in the stack, its entropy label gets none,
// since a Nil FEC on top would turn validation off.
func (e *Entropy) addFECs(fecs lspping.FECStack, label mpls.Label, knows bool) lspping.FECStack {
	fecs = slices.Clone(fecs)
	if knows && e.Indicated && len(fecs) > e.Below {
		fecs = slices.Insert(fecs, len(fecs)-e.Below, lspping.FEC(lspping.Nil{Label: mpls.EntropyIndicator}), lspping.FEC(lspping.EntropyLabel{Label: label}))
	}
	switch {
	case !e.Flow:
		return fecs
	case knows:
		return append(fecs, lspping.EntropyLabel{Label: label})
	default:
		return append(fecs, lspping.Nil{Label: label})
	}
}

// takes reports whether a hop has said that the requests to a destination go to d.
func (w *openBranch) takes(d *lspping.Downstream, destination netip.Addr) bool {
	return d.Multipath.Has(destination) || w.entropy != nil && !w.relabelled && d.Multipath.HasLabel(w.entropy.Label(destination))
}

// pushesEntropy reports whether the hop says that it pushes an entropy label of its own.
func (h *Hop) pushesEntropy() bool {
	return slices.ContainsFunc(h.Downstream, func(d lspping.Downstream) bool { return d.Flags&lspping.PushesEntropy != 0 })
}
