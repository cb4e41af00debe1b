package config

import (
	"math"
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// MPLSInUDPPort is the port of RFC 7510.
const MPLSInUDPPort = 6635

func readNode(v value, optional bool) Node {
	switch {
	case v.set:
	case optional:
		return Node{Identity: path.Identity{Node: mpls.Node{ID: 1}}} // never sent, since such a node has no links
	default:
		v.fail("it is missing")
	}
	m := v.mapping()
	defer m.finish()
	var n Node
	given, id := m.get("address"), m.get("id")
	address := parsed(given, netip.Addr{}, parseUnicast)
	if given.set || !id.set {
		n.Addresses = []netip.Addr{address}
	}
	if !given.set && !id.set {
		given.fail("it is missing; a node without IP needs node.id instead")
	}
	if v := m.get("address6"); v.set {
		address6 := parsed(v, netip.Addr{}, parseUnicast)
		if !address6.Is6() || address.Is6() || !given.set {
			v.fail("it is for an IPv6 address beside an IPv4 node.address")
		}
		n.Addresses = append(n.Addresses, address6)
	}

	derived, _ := mpls.ParseNodeID(address.String()) // zero for IPv6
	n.Node.ID = parsed(id, derived, func(s string) (mpls.NodeID, error) { return mpls.ParseNodeID(decimal(s)) })
	if id.set && n.Node.ID == 0 {
		id.fail("the Node_ID zero is reserved")
	}
	n.Name = m.get("name").name()
	n.Node.Global = mpls.GlobalID(m.get("global_id").number(0, 0, math.MaxUint32))
	n.EchoForm = readEchoForm(m, WithRouterAlert)
	n.Forwarder = choose(m.get("forwarder"), "", KernelForwarder, OtherForwarder)
	n.RequestRate = m.get("request_rate").count(1000)
	n.VRF = readVRF(m.get("vrf"))
	return n
}

func readLinks(v value) []Link {
	var links []Link
	for _, v := range v.list() {
		m := v.mapping()
		name, iface := m.required("name"), m.get("interface")
		l, given, kinds := Link{Name: name.name(), Interface: iface.name(), Protocol: MPLS}, iface, 0
		if iface.set {
			kinds++
		}
		for _, kind := range [...]struct {
			key      string
			protocol LinkProtocol
		}{{"udp", MPLS}, {"l2tp_udp", L2TPOverUDP}, {"l2tp_ip", L2TPOverIP}} {
			if v := m.get(kind.key); v.set {
				l.Protocol, given, kinds = kind.protocol, v, kinds+1
				l.Local = readEndpoint(v, kind.protocol)
			}
		}
		m.finish()
		if kinds != 1 {
			v.conflict("a link has one of interface, udp, l2tp_udp and l2tp_ip")
		}
		for _, other := range links {
			switch {
			case l.Name != "" && l.Name == other.Name:
				name.fail("another link has that name")
			case l.Interface != "" && l.Interface == other.Interface, l.Local.IsValid() && l.Local == other.Local:
				given.fail("the link %s has it too", other.Name)
			}
		}
		links = append(links, l)
	}
	return links
}

// readEndpoint reads IP or IP:PORT. The default port is the protocol's.
func readEndpoint(v value, p LinkProtocol) netip.AddrPort {
	a := parsed(v, netip.AddrPort{}, parseEndpoint)
	switch {
	case p == L2TPOverIP && a.Port() != 0:
		v.fail("L2TPv3 over IP has no port")
	case !a.IsValid() || a.Port() != 0:
	case p == MPLS:
		return netip.AddrPortFrom(a.Addr(), MPLSInUDPPort)
	case p == L2TPOverUDP:
		return netip.AddrPortFrom(a.Addr(), l2tpPort)
	}
	return a
}

// link returns the link that v names, or the zero Link.
func (c *Config) link(v value) Link {
	name := v.name()
	if i := slices.IndexFunc(c.Links, func(l Link) bool { return l.Name == name }); i >= 0 {
		return c.Links[i]
	}
	var names []string
	for _, l := range c.Links {
		names = append(names, l.Name)
	}
	if len(names) == 0 {
		v.fail("no link is named %q; the config has no links", name)
	} else {
		v.fail("no link is named %q; the links are %s", name, enumerate(names, "and"))
	}
	return Link{}
}
