package node

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
)

var linkProtocols = map[config.LinkProtocol]frame.Protocol{
	config.MPLS: frame.MPLS, config.L2TPOverUDP: frame.L2TPOverUDP, config.L2TPOverIP: frame.L2TPOverIP,
}

// opened lists the ports that a config needs and the node does not have yet.
type opened struct {
	links      []*loop.Port
	routed     map[netip.Addr]route.Routed
	reflectors map[netip.Addr]*loop.Port
	all        []link.Link
}

func (o *opened) close(host Host) {
	for _, l := range o.all {
		host.CloseLink(l)
	}
}

// open changes nothing in the node. What it returns must be adopted or closed, even if it fails.
func (n *Node) open(c *config.Config) (*opened, error) {
	o := &opened{routed: make(map[netip.Addr]route.Routed), reflectors: make(map[netip.Addr]*loop.Port)}
	var err error
	take := func(key string, open func() (link.Link, error)) *loop.Port {
		port := new(loop.Port)
		if err != nil {
			return port
		}
		port.Link, err = open()
		if err != nil {
			err = fmt.Errorf("%s: %w", key, err)
		} else {
			o.all = append(o.all, port.Link)
		}
		return port
	}
	listen := func(address netip.Addr, number uint16, p frame.Protocol) *loop.Port {
		port := take("node.address", func() (link.Link, error) { return n.listenUDP(c.Node.VRF, netip.AddrPortFrom(address, number), p) })
		port.VRF = n.vrfNumber(c.Node.VRF)
		return port
	}
	for _, l := range c.Links {
		if n.router.Links[l.Name] != nil {
			continue
		}
		port := take("link "+l.Name, func() (link.Link, error) {
			if l.Interface != "" {
				return n.host.OpenEthernet(l.Interface, c.Node.Addresses)
			}
			return n.host.ListenUDP(l.Local, linkProtocols[l.Protocol])
		})
		port.Name, port.Shared, o.links = l.Name, l.Interface != "", append(o.links, port)
	}
	for _, address := range c.Node.Addresses {
		const anyDynamic = 0 // BFD is sent from there (RFC 5881 section 4)
		if _, has := n.router.Routed[address]; !has && !c.ReflectOnly {
			o.routed[address] = route.Routed{Echo: listen(address, lspping.Port, frame.RoutedEcho), BFD: listen(address, anyDynamic, frame.RoutedBFD)}
		}
		if c.Reflects() && !n.router.Reflects {
			o.reflectors[address] = listen(address, bfd.PortSeamless, frame.RoutedSBFD)
		}
	}
	return o, err
}

// prepare attaches to the kernel if the config needs that, and opens the BFD listeners. Both
// stay even if the config is then refused. A missing privilege thus shows before the config is used.
func (n *Node) prepare(c *config.Config) error {
	if i := slices.IndexFunc(c.Paths, (*path.Path).NeedsKernel); i >= 0 {
		if err := n.plane.Prepare(); err != nil {
			return fmt.Errorf("path %s: cannot count or block its traffic: %w", c.Paths[i].Name, err)
		}
	}
	if err := n.Protector.Check(c.Groups); err != nil {
		return err
	}
	return n.listenForBFD(c)
}

func (n *Node) adopt(c *config.Config, o *opened) {
	for _, port := range o.links {
		n.router.Links[port.Name] = port
		n.Loop.AddPort(port)
	}
	for _, address := range c.Node.Addresses {
		if routed, ok := o.routed[address]; ok {
			n.router.Routed[address] = routed
			n.Loop.AddPort(routed.Echo)
			n.Loop.AddPort(routed.BFD)
		}
		if port := o.reflectors[address]; port != nil {
			n.router.Reflects = true
			n.Loop.AddReflectorPort(port, address)
		}
	}
	for _, l := range c.Links {
		if l.Interface != "" && n.router.Beneath[l.Name] == "" {
			n.router.Beneath[l.Name] = l.Interface
			n.follow(l.Name, true)
		}
	}
	n.syncPlane()
	n.syncEngine(c)
}

// listenForBFD listens on each address and port where routed BFD arrives, from egresses and peers.
func (n *Node) listenForBFD(c *config.Config) error {
	if c.ReflectOnly {
		return nil
	}
	if err := n.openVRFs(c); err != nil {
		return err
	}
	if err := n.openInitiators(c); err != nil {
		return err
	}
	var all []netip.AddrPort
	for _, address := range c.Node.Addresses {
		if c.Node.VRF == "" {
			all = append(all, netip.AddrPortFrom(address, bfd.PortMultihop), netip.AddrPortFrom(address, bfd.PortSingleHop))
		}
	}
	for _, p := range c.Paths {
		if p.Peer == nil || p.Peer.VRF != "" || p.Peer.IsReflector() {
			continue
		}
		local := netip.AddrPortFrom(p.Peer.Local, p.Peer.Port())
		if local.Addr().Is6() && local.Addr().IsLinkLocalUnicast() {
			end := linkLocalEnd{local, p.Peer.Interface}
			n.linkLocal[end] = true
			local = end.withZone(n.router.Interfaces)
		}
		all = append(all, local)
	}
	return n.listenOn(all)
}

// openInitiators opens a dynamic port on each local address of an S-BFD peer, since a reflector
// answers to the port that a request came from (RFC 7881 section 2). They stay until the node stops.
func (n *Node) openInitiators(c *config.Config) error {
	for _, p := range c.Paths {
		if p.Peer == nil || !p.Peer.IsReflector() {
			continue
		}
		local := route.LocalAddress{VRF: p.Peer.VRF, Address: p.Peer.Local}
		if n.router.Initiators[local] != nil {
			continue
		}
		l, err := n.listenUDP(local.VRF, netip.AddrPortFrom(local.Address, 0), frame.RoutedBFD)
		if err != nil {
			return fmt.Errorf("peer %s: %w", p.Name, err)
		}
		n.router.Initiators[local] = &loop.Port{Link: l, VRF: n.vrfNumber(local.VRF)}
		n.Loop.AddPort(n.router.Initiators[local])
	}
	return nil
}

// A linkLocalEnd is where a link-local peer's packets arrive. A socket that is bound there
// is tied to the interface's index, so each new index needs another.
type linkLocalEnd struct {
	local netip.AddrPort
	iface string
}

func (e linkLocalEnd) withZone(all *link.Interfaces) netip.AddrPort {
	return netip.AddrPortFrom(e.local.Addr().WithZone(strconv.Itoa(all.Named[e.iface].Index)), e.local.Port())
}

// followLinkLocal listens on the link-local ends whose interface has appeared or was made anew.
func (n *Node) followLinkLocal(before *link.Interfaces) {
	for end := range n.linkLocal {
		now := end.withZone(n.router.Interfaces)
		if now == end.withZone(before) {
			continue
		}
		if err := n.listenOn([]netip.AddrPort{now}); err != nil {
			n.log.Error("cannot listen for a peer", zap.Error(err))
		}
	}
}

func (n *Node) listenOn(all []netip.AddrPort) error {
	slices.SortFunc(all, netip.AddrPort.Compare)
	listeners, err := n.host.ListenBFD(slices.Compact(all), n.log)
	for _, l := range listeners {
		n.Loop.AddPort(&loop.Port{Link: l})
	}
	return err
}
