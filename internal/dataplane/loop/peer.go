package loop

import (
	"cmp"
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
)

// oneHopTTL is the TTL of a packet that no router has forwarded (RFC 5881 section 5).
const oneHopTTL = 255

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
	index  int32 // of the interface; for multihop, the VRF
	// multihop does not follow from the port, since some routers send multihop BFD to port 3784.
	multihop bool
}

func (k peerKey) fromAnyone() peerKey {
	k.remote = netip.Addr{}
	return k
}

// A peering is the part of a Transport that only a peer has.
type peering struct {
	peerKey
	pointToPoint bool
	passive      bool
	minTTL       uint8
	vrf          VRF
}

func (p *peering) keys() []peerKey {
	switch {
	case p.local.Port() == bfd.PortSeamless: // a reflector's answer always has Your Discriminator
		return nil
	case p.pointToPoint:
		return []peerKey{p.peerKey, p.fromAnyone()}
	default:
		return []peerKey{p.peerKey}
	}
}

// TransportTo returns the transport to a peer.
func TransportTo(p *path.Peer, adjacency Adjacency) Transport {
	key := peerKey{p.Address, netip.AddrPortFrom(p.Local, p.Port()), int32(adjacency.Via.Index), p.Multihop}
	kind, minTTL := frame.BFDInUDP, uint8(oneHopTTL)
	if p.Multihop {
		key.index, minTTL = int32(adjacency.VRF), p.MinTTL
	}
	if p.IsReflector() {
		kind = frame.SBFDInUDP
	}
	return Transport{
		Route:   Route{Port: adjacency.Port, From: p.Local, To: netip.AddrPortFrom(p.Address, p.Port()), Template: frame.Routed(frame.RoutedBFD)},
		Kind:    kind,
		peering: &peering{key, adjacency.Via.PointToPoint, p.Passive, minTTL, adjacency.VRF},
	}
}

// Readjoin gives a peer's session the transport for another adjacency, or for other settings.
func (l *Loop) Readjoin(local bfd.Discriminator, t Transport) {
	l.rewire(local, func(e *entry) {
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

func (a *arrival) oneHopKey() peerKey {
	return peerKey{remote: a.Src.Addr(), local: a.Dst, index: int32(a.Interface)}
}

func (a *arrival) multihopKey() peerKey {
	return peerKey{remote: a.Src.Addr(), local: a.Dst, index: int32(a.port.VRF), multihop: true}
}

// peerByAddresses returns the peer that has a packet's addresses and port, or nil. my is the packet's
// My Discriminator. On port 3784 a single-hop and a multihop session may both fit.
func (l *Loop) peerByAddresses(a *arrival, my bfd.Discriminator) *entry {
	oneHop, multihop := l.newestPeer(a.oneHopKey()), l.newestPeer(a.multihopKey())
	switch {
	case oneHop == nil || multihop == nil:
		return cmp.Or(oneHop, multihop)
	case a.TTL != oneHopTTL:
		return multihop
	case oneHop.Remote() == my:
		return oneHop
	case multihop.Remote() == my, multihop.Remote() == 0 && oneHop.Remote() != 0:
		return multihop
	default:
		return oneHop
	}
}

// findPeer is findSession for a routed packet with a zero Your Discriminator.
func (l *Loop) findPeer(a *arrival) *entry {
	if e := l.peerByAddresses(a, a.packet.My); e != nil {
		return e
	}
	key := a.oneHopKey()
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

// claimWhilePassive is for a status. Other sessions look for their unmatched drops as they send,
// and a passive one sends nothing until it has heard its peer.
func (l *Loop) claimWhilePassive(e *entry) {
	if p := e.Data.peering; p != nil && p.passive && e.State() == bfd.Down && e.Remote() == 0 {
		l.claimUnmatched(e, 0)
	}
}

// deliverToPeer does not look at the source, which may change (RFC 5881 section 6).
func (l *Loop) deliverToPeer(e *entry, a *arrival) drop.Reason {
	p := e.Data.peering
	switch {
	case !a.Routed, a.Kind != e.Data.Kind, a.Kind == frame.BFDInUDP && a.Dst.Port() != p.local.Port():
		return drop.WrongEncap
	case !p.multihop && a.Interface != int(p.index), p.multihop && a.port.VRF != p.vrf:
		return drop.WrongInterface
	case a.TTL < p.minTTL:
		return drop.TTL
	case e.State() == bfd.Up && a.packet.State == bfd.AdminDown && a.packet.Your != 0 && a.packet.My != e.Remote():
		return drop.ChangedSource // the last AdminDown of a session that the peer has replaced
	default:
		return drop.Discarded(l.engine.Receive(l.now, e, &a.packet, a.raw))
	}
}
