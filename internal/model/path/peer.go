package path

import (
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
)

// A Peer is a neighbour in plain IP BFD (RFC 5881, RFC 5883), or an S-BFD reflector that is reached
// by routing (RFC 7881).
type Peer struct {
	Address, Local netip.Addr
	// Interface is empty for a multihop peer. For another, that means the one which has Local.
	Interface string
	Multihop  bool
	// Passive waits for the neighbour to send first (RFC 5880 section 6.1).
	Passive bool
	// MinTTL is the lowest TTL that a multihop peer's packets may arrive with.
	MinTTL uint8
	// OtherPort, unless it is zero, takes the place of a multihop peer's port 4784.
	OtherPort uint16
	// VRF names the VRF device. It is empty for the default VRF, and for one that only Interface implies.
	VRF string
}

// String returns what stands for its FEC.
func (p *Peer) String() string { return "ip:" + p.Address.String() }

// Port returns the UDP port that this end sends to. Unless the peer is a reflector, it sends to that port too.
func (p *Peer) Port() uint16 {
	switch {
	case p.OtherPort != 0:
		return p.OtherPort
	case p.Multihop:
		return bfd.PortMultihop
	default:
		return bfd.PortSingleHop
	}
}

// IsReflector reports whether the session is an S-BFD initiator. Such a peer is multihop.
func (p *Peer) IsReflector() bool { return p.OtherPort == bfd.PortSeamless }

// A PeerID tells one peer's session from another's. It leaves out all that can change while the session runs.
type PeerID struct {
	peer      Peer
	reflector bfd.Discriminator
}

// PeerID returns the zero value for a path that is not a peer.
func (p *Path) PeerID() (id PeerID) {
	if p.Peer == nil {
		return id
	}
	id.peer = *p.Peer
	id.peer.Passive, id.peer.MinTTL = false, 0
	if p.Peer.IsReflector() {
		id.reflector = p.Monitor.Reflector
	}
	return id
}
