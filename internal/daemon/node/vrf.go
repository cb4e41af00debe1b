package node

import (
	"fmt"
	"net/netip"
	"slices"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
)

// vrfState is what the router's view of the interfaces is made from.
type vrfState struct {
	interfaces *link.Interfaces // as the host last gave them
	reserved   []string         // the VRFs that the config in force names
}

// vrfNumber gives a VRF its number at first use.
func (n *Node) vrfNumber(name string) loop.VRF {
	if name == "" {
		return 0
	}
	if n.router.VRFs[name] == nil {
		n.router.VRFs[name] = &route.VRF{Number: loop.VRF(len(n.router.VRFs) + 1), Senders: make(map[bool]*loop.Port)}
	}
	return n.router.VRFs[name].Number
}

func (n *Node) listenUDP(vrf string, local netip.AddrPort, p frame.Protocol) (link.Link, error) {
	if vrf == "" {
		return n.host.ListenUDP(local, p)
	}
	return n.host.ListenUDPInVRF(vrf, local, p)
}

// A vrfUse is an IP version that a config uses in a VRF.
type vrfUse struct {
	name string
	ipv6 bool
}

// vrfUses may repeat a use.
func vrfUses(c *config.Config) (uses []vrfUse) {
	for _, address := range c.Node.Addresses {
		if c.Node.VRF != "" {
			uses = append(uses, vrfUse{c.Node.VRF, address.Is6()})
		}
	}
	for _, p := range c.Paths {
		if p.Peer != nil && p.Peer.VRF != "" {
			uses = append(uses, vrfUse{p.Peer.VRF, p.Peer.Local.Is6()})
		}
	}
	return uses
}

// openVRFs opens the ports of routed BFD that a config needs in its VRFs. They stay until the node stops.
func (n *Node) openVRFs(c *config.Config) error {
	for _, use := range vrfUses(c) {
		number := n.vrfNumber(use.name)
		senders := n.router.VRFs[use.name].Senders
		if senders[use.ipv6] != nil {
			continue
		}
		listener, sender, err := n.host.OpenVRF(use.name, use.ipv6, n.log)
		if err != nil {
			return fmt.Errorf("vrf %s: %w", use.name, err)
		}
		senders[use.ipv6] = &loop.Port{Link: sender, VRF: number}
		n.Loop.AddPort(senders[use.ipv6])
		n.Loop.AddPort(&loop.Port{Link: listener, VRF: number})
	}
	return nil
}

// reserveVRFs notes the VRFs of a config. A peer without a VRF must not take an interface of
// theirs just because that has its local address.
func (n *Node) reserveVRFs(c *config.Config) {
	var names []string
	for _, use := range vrfUses(c) {
		names = append(names, use.name)
	}
	slices.Sort(names)
	n.vrfs.reserved = slices.Clone(slices.Compact(names))
}

// followVRFs keeps each socket in its VRF, and returns the interfaces as the router is to see them.
func (n *Node) followVRFs(all *link.Interfaces) *link.Interfaces {
	n.vrfs.interfaces = all
	if err := n.host.FollowVRFs(all); err != nil {
		n.log.Error("cannot follow a change of a VRF", zap.Error(err))
	}
	return all.Reserve(n.vrfs.reserved)
}
