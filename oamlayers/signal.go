package oamlayers

import (
	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/lspoam/lspoam/mpls/fault"
	"github.com/lspoam/lspoam/mpls/pm"
)

// A Fault is a fault management message (RFC 6427).
type Fault struct {
	layers.BaseLayer
	Message fault.Message
}

// LayerType implements gopacket.Layer.
func (*Fault) LayerType() gopacket.LayerType { return LayerTypeFault }

func decodeFault(b []byte, p gopacket.PacketBuilder) error {
	m, err := fault.Parse(b)
	p.AddLayer(&Fault{split(b, len(b)), m})
	return err
}

// A Loss is a loss measurement message (RFC 6374). The ACH before it says whether
// it is direct or inferred.
type Loss struct {
	layers.BaseLayer
	Message pm.Loss
}

// LayerType implements gopacket.Layer.
func (*Loss) LayerType() gopacket.LayerType { return LayerTypeLoss }

func decodeLoss(b []byte, p gopacket.PacketBuilder) error {
	m, err := pm.ParseLoss(b)
	p.AddLayer(&Loss{split(b, len(b)), m})
	return err
}

// A Delay is a delay measurement message (RFC 6374).
type Delay struct {
	layers.BaseLayer
	Message pm.Delay
}

// LayerType implements gopacket.Layer.
func (*Delay) LayerType() gopacket.LayerType { return LayerTypeDelay }

func decodeDelay(b []byte, p gopacket.PacketBuilder) error {
	m, err := pm.ParseDelay(b)
	p.AddLayer(&Delay{split(b, len(b)), m})
	return err
}
