package probe

import (
	"net/netip"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/trace"
	"github.com/lspoam/lspoam/mpls"
)

// entropyOf returns nil unless a flow is sent under an entropy label or a flow label.
func entropyOf(flow path.Flow) *trace.Entropy {
	p := flow.Path
	e := &trace.Entropy{Indicated: p.Out.EntropyLabel, Flow: p.SendsFlowLabel(flow.Source.IsValid()), ControlWord: p.VCCV != nil && p.VCCV.ControlWord}
	if !e.Indicated && !e.Flow {
		return nil
	}
	if p.HasServiceLabel() {
		e.Below = 1
	}
	e.Label = func(destination netip.Addr) mpls.Label {
		steered := flow
		if destination.IsValid() {
			steered.Steer(destination)
		}
		return steered.EntropyLabel()
	}
	return e
}
