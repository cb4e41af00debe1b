package path

import (
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
)

// A Peer is a neighbour in plain IP BFD (RFC 5881, RFC 5883).
type Peer struct {
	Address, Local netip.Addr
	// Interface is empty for a multihop peer. For another, that means the one which has Local.
	Interface string
	Multihop  bool
	// VRF names the VRF device. It is empty for the default VRF, and for one that only Interface implies.
	VRF string
}

// String returns what stands for its FEC.
func (p *Peer) String() string { return "ip:" + p.Address.String() }

// Port returns the UDP port that both ends send to.
func (p *Peer) Port() uint16 {
	if p.Multihop {
		return bfd.PortMultihop
	}
	return bfd.PortSingleHop
}
