package node

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/link"
	"github.com/lspoam/lspoam/internal/loop"
	"github.com/lspoam/lspoam/internal/path"
)

// openPeers opens a port to send from for each interface and IP version that has peers.
func openPeers(c *config.Config, host Host) (map[path.Peer]loop.Adjacency, []*loop.Port, error) {
	type senderKey struct {
		ipv6 bool
		via  link.Interface
	}
	peers, senders := make(map[path.Peer]loop.Adjacency), make(map[senderKey]*loop.Port)
	var ports []*loop.Port
	for _, p := range c.Paths {
		if p.Peer == nil || p.Monitor == nil {
			continue
		}
		key := senderKey{ipv6: p.Peer.Address.Is6()}
		var err error
		if !p.Peer.Multihop {
			key.via, err = host.FindInterface(p.Peer.Interface, p.Peer.Local)
		}
		if err == nil && senders[key] == nil {
			senders[key] = &loop.Port{}
			senders[key].Link, err = host.OpenSender(key.ipv6, key.via)
			ports = append(ports, senders[key])
		}
		if err != nil {
			return nil, nil, fmt.Errorf("peer %s: %w", p.Name, err)
		}
		peers[*p.Peer] = loop.Adjacency{Port: senders[key], Via: key.via}
	}
	return peers, ports, nil
}

// bfdEndpoints returns where routed BFD arrives, from the egresses of LSPs and from peers.
func bfdEndpoints(c *config.Config, peers map[path.Peer]loop.Adjacency) []netip.AddrPort {
	if c.ReflectOnly {
		return nil
	}
	var all []netip.AddrPort
	for _, address := range c.Node.Addresses {
		all = append(all, netip.AddrPortFrom(address, bfd.PortMultihop), netip.AddrPortFrom(address, bfd.PortSingleHop))
	}
	for p, adjacency := range peers {
		local := p.Local
		if local.IsLinkLocalUnicast() {
			local = local.WithZone(strconv.Itoa(adjacency.Via.Index))
		}
		all = append(all, netip.AddrPortFrom(local, p.Port()))
	}
	slices.SortFunc(all, netip.AddrPort.Compare)
	return slices.Compact(all)
}
