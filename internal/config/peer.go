package config

import (
	"net/netip"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// hasOnlyPeers reports whether a config has only IP peers, and so needs no node section.
func hasOnlyPeers(root *mapping) bool {
	has := func(key string) bool { return root.fields[key] != nil }
	return has("peers") && !has("links") && !has("paths") && !has("ldp")
}

// readPeers adds each peer to the paths. names maps each name in use to its place in the config.
func (c *Config) readPeers(entries []value, names map[string]string) {
	peers, sharing := make([]*path.Path, len(entries)), make(map[string]int)
	for i, v := range entries {
		peers[i] = c.readPeer(v)
		sharing[peers[i].Name]++
	}
	for i, p := range peers {
		if sharing[p.Name] > 1 {
			p.Name = longName(p.Peer)
		}
		if other, taken := names[p.Name]; taken && p.Peer.Local.IsValid() {
			entries[i].child("address").fail("%s is also named %s", other, p.Name)
		}
		names[p.Name] = entries[i].key
	}
	c.Paths = append(c.Paths, peers...)
}

func (c *Config) readPeer(v value) *path.Path {
	m := v.mapping()
	defer m.finish()
	address, local, iface, multihop := m.required("address"), m.required("local"), m.get("interface"), m.get("multihop")
	p := &path.Peer{
		Address: parsed(address, netip.Addr{}, parseUnicast), Local: parsed(local, netip.Addr{}, parseUnicast),
		Interface: iface.name(), Multihop: multihop.flag(), VRF: readVRF(m.get("vrf")),
	}
	linkLocal := needsZone(p.Address) || needsZone(p.Local)
	switch {
	case address.bad() || local.bad():
	case p.Address.Is4() != p.Local.Is4():
		local.fail("%v and the peer's address %v are of different IP versions", p.Local, p.Address)
	case p.Address == p.Local:
		local.fail("it is the peer's address too")
	case p.Multihop && linkLocal:
		multihop.fail("a link-local address reaches only one hop")
	case p.Multihop && iface.set:
		iface.fail("a multihop session follows the routing table, and has no interface")
	case linkLocal && !iface.set:
		iface.fail("it is missing; a link-local address needs it")
	}
	return &path.Path{
		Name: shortName(p), FEC: lspping.FECStack{lspping.Nil{}}, Peer: p,
		Monitor: &path.Monitor{Functions: oamtlv.CC, Encap: oamtlv.UDP, Timers: readTimers(m), Key: c.key(m.get("key"))},
	}
}

func needsZone(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() }

// vrfPrefix starts the name of a peer in a VRF. A device's name has no slash, so names stay distinct.
func vrfPrefix(p *path.Peer) string {
	if p.VRF == "" {
		return ""
	}
	return p.VRF + "/"
}

func shortName(p *path.Peer) string {
	if needsZone(p.Address) {
		return vrfPrefix(p) + p.Address.WithZone(p.Interface).String()
	}
	return vrfPrefix(p) + p.Address.String()
}

// longName is the name of a peer when several sessions go to the same address.
func longName(p *path.Peer) string {
	name := vrfPrefix(p) + p.Address.String() + "@" + p.Local.String()
	switch {
	case p.Multihop:
		return name + "/multihop"
	case p.Interface != "":
		return name + "%" + p.Interface
	default:
		return name
	}
}
