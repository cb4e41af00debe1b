package oamlayers

import "github.com/google/gopacket"

// firstNumber is far above gopacket's own, and spells the port of LSP Ping.
const firstNumber = 3503_000

// Layer types. As a gopacket.Decoder, each reads its own layer alone.
var (
	LayerTypeACH   = register(0, "ACH", decodeACH)
	LayerTypeL2TP  = register(1, "L2TPv3VCCV", decodeL2TP)
	LayerTypeEcho  = register(2, "MPLSEcho", decodeEcho)
	LayerTypeBFD   = register(3, "BFDControl", decodeBFD)
	LayerTypeFault = register(4, "MPLSFault", decodeFault)
	LayerTypeLoss  = register(5, "MPLSLoss", decodeLoss)
	LayerTypeDelay = register(6, "MPLSDelay", decodeDelay)
)

func register(offset int, name string, decode gopacket.DecodeFunc) gopacket.LayerType {
	return gopacket.RegisterLayerType(firstNumber+offset, gopacket.LayerTypeMetadata{Name: name, Decoder: decode})
}

func isMessage(l gopacket.Layer) bool {
	switch l.(type) {
	case *Echo, *BFD, *Fault, *Loss, *Delay:
		return true
	default:
		return false
	}
}
