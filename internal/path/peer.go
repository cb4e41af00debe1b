package path

import "net/netip"

// A Peer is a neighbour in plain IP BFD (RFC 5881, RFC 5883).
type Peer struct {
	Address, Local netip.Addr
}

// String returns what stands for its FEC.
func (p *Peer) String() string { return "ip:" + p.Address.String() }
