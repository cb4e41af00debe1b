package config

import (
	"github.com/lspoam/lspoam/internal/model/path"
)

// checkEntropy refuses an entropy label or a flow label where the path cannot have one.
func checkEntropy(in, out value, p *path.Path) {
	const endsPseudowire = "it is for an end of a pseudowire, with a label that is not null"
	if p.In != nil && p.In.FlowLabel && (!p.IsPseudowire() || !p.Ends()) {
		in.child("flow_label").fail(endsPseudowire)
	}
	if p.Out == nil {
		return
	}
	depth := len(p.Out.Labels)
	if p.Out.EntropyLabel {
		depth += 2
	}
	if p.Out.FlowLabel {
		depth++
	}
	switch {
	case p.Out.FlowLabel && (!p.SendsVCCV() || p.IsTransit()):
		out.child("flow_label").fail(endsPseudowire)
	case p.Out.EntropyLabel && (p.Section || p.IsTransit()):
		out.child("entropy_label").fail("it is for the ingress of an LSP or a pseudowire")
	case depth > maxLabels && depth > len(p.Out.Labels):
		out.child("labels").fail("a stack has at most %d labels; entropy_label counts as two, and flow_label as one", maxLabels)
	}
}

// canSteer reports whether a session in UDP can be sent along each equal-cost branch. On a
// pseudowire, routers do not look at the address under the labels.
func canSteer(p *path.Path) bool {
	return !p.IsPseudowire() || p.Out != nil && (p.Out.EntropyLabel || p.SendsFlowLabel(true))
}
