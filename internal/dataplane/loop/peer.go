package loop

import (
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
)

// A VRF is the node's own number for a VRF. Unlike the device's index, it stays the same when
// the device is made anew. Zero is the default VRF.
type VRF int

// An Adjacency is how a peer in plain IP BFD is reached.
type Adjacency struct {
	Port *Port // nil if there is no way
	// Via is zero for a multihop peer.
	Via link.Interface
	VRF VRF
}

// A peerKey stands in for a zero Your Discriminator (RFC 5881 section 3, RFC 5883
// section 4.1). It has the local address even on one hop, since another daemon on this
// host may have its own session with the same neighbour.
type peerKey struct {
	remote netip.Addr
	local  netip.AddrPort
	index  int // of the interface; for multihop, the VRF
}

func (k peerKey) fromAnyone() peerKey { return peerKey{local: k.local, index: k.index} }

// A peering is the part of a Transport that only a peer has.
type peering struct {
	peerKey
	pointToPoint bool
	vrf          VRF
}

func (p *peering) keys() []peerKey {
	if p.pointToPoint {
		return []peerKey{p.peerKey, p.fromAnyone()}
	}
	return []peerKey{p.peerKey}
}

// TransportTo returns the transport to a peer.
func TransportTo(p *path.Peer, adjacency Adjacency) Transport {
	key := peerKey{p.Address, netip.AddrPortFrom(p.Local, p.Port()), adjacency.Via.Index}
	if p.Multihop {
		key.index = int(adjacency.VRF)
	}
	return Transport{
		Route:   Route{Port: adjacency.Port, From: p.Local, To: netip.AddrPortFrom(p.Address, p.Port()), Template: frame.Routed(frame.RoutedBFD)},
		Kind:    frame.BFDInUDP,
		peering: &peering{key, adjacency.Via.PointToPoint, adjacency.VRF},
	}
}

// Readjoin gives a peer's session the transport for another adjacency.
func (l *Loop) Readjoin(local bfd.Discriminator, t Transport) {
	l.postFor(local, func(e *entry) {
		if l.isMuted(e) {
			return
		}
		l.removePeer(e)
		e.Data.Route, e.Data.peering = t.Route, t.peering
		l.addPeer(e)
	})
}

func (l *Loop) addPeer(e *entry) {
	for _, key := range e.Data.peering.keys() {
		l.peers.Add(key, e)
	}
}

func (l *Loop) removePeer(e *entry) {
	for _, key := range e.Data.peering.keys() {
		l.peers.Remove(key, e)
	}
}

func (a *arrival) peerKey() peerKey {
	key := peerKey{remote: a.Src.Addr(), local: a.Dst, index: int(a.port.VRF)}
	if a.Dst.Port() == bfd.PortSingleHop {
		key.index = a.Interface
	}
	return key
}

// findPeer is findSession for a routed packet with a zero Your Discriminator.
func (l *Loop) findPeer(a *arrival) *entry {
	key := a.peerKey()
	if e := l.newestPeer(key); e != nil {
		return e
	}
	// RFC 5881 section 6. Some tunnels with many ends call themselves point-to-point,
	// so a stranger does not displace a peer that is being heard.
	if e := l.peers.First(key.fromAnyone()); l.peers.Len(key.fromAnyone()) == 1 && (e.Remote() == 0 || e.Remote() == a.packet.My) {
		return e
	}
	return nil
}

// newestPeer returns the session that was last added under key, or nil.
func (l *Loop) newestPeer(key peerKey) *entry {
	for e := range l.peers.Backward(key) {
		return e
	}
	return nil
}

// deliverToPeer does not look at the source, which may change (RFC 5881 section 6).
func (l *Loop) deliverToPeer(e *entry, a *arrival) drop.Reason {
	p := e.Data.peering
	switch oneHop := p.local.Port() == bfd.PortSingleHop; {
	case !a.Routed, a.Kind != frame.BFDInUDP, a.Dst.Port() != p.local.Port():
		return drop.WrongEncap
	case oneHop && a.Interface != p.index, !oneHop && a.port.VRF != p.vrf:
		return drop.WrongInterface
	case oneHop && a.TTL != 255: // RFC 5881 section 5
		return drop.TTL
	case e.State() == bfd.Up && a.packet.State == bfd.AdminDown && a.packet.Your != 0 && a.packet.My != e.Remote():
		return drop.ChangedSource // the last AdminDown of a session that the peer has replaced
	default:
		return drop.Discarded(l.engine.Receive(l.now, e, &a.packet, a.raw))
	}
}
