package config

import (
	"fmt"
	"math"
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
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
		sharing[shortName(peers[i].Peer)]++ // named ones too, so that naming one peer renames no other
	}
	sessions := make(map[path.PeerID]string, len(peers))
	for i, p := range peers {
		namedBy := "name"
		if p.Name == "" {
			p.Name, namedBy = shortName(p.Peer), "address"
			if sharing[p.Name] > 1 {
				p.Name = longName(p)
			}
		}
		switch {
		case !p.Peer.Local.IsValid():
		case names[p.Name] != "":
			entries[i].child(namedBy).fail("%s is also named %s", names[p.Name], p.Name)
		case sessions[p.PeerID()] != "":
			entries[i].child("address").fail("%s is the same session under another name", sessions[p.PeerID()])
		}
		names[p.Name], sessions[p.PeerID()] = entries[i].key, entries[i].key
	}
	c.Paths = append(c.Paths, peers...)
}

// readPeer leaves the name empty unless the entry gives one.
func (c *Config) readPeer(v value) *path.Path {
	m := v.mapping()
	defer m.finish()
	address, local, iface, multihop := m.required("address"), m.required("local"), m.get("interface"), m.get("multihop")
	p := &path.Peer{
		Address: parsed(address, netip.Addr{}, parseUnicast), Local: parsed(local, netip.Addr{}, parseUnicast),
		Interface: iface.name(), Multihop: multihop.flag(), VRF: readVRF(m.get("vrf")),
	}
	sbfd := m.get("sbfd")
	if sbfd.set {
		p.Multihop, p.OtherPort = true, bfd.PortSeamless
		checkReflectorPeer(m)
	} else {
		readPeerOptions(m, p)
	}
	linkLocal := needsZone(p.Address) || needsZone(p.Local)
	switch {
	case address.bad() || local.bad():
	case p.Address.Is4() != p.Local.Is4():
		local.fail("%v and the peer's address %v are of different IP versions", p.Local, p.Address)
	case p.Address == p.Local:
		local.fail("it is the peer's address too")
	case p.Multihop && linkLocal:
		firstSet(sbfd, multihop).fail("a link-local address reaches only one hop")
	case p.Multihop && iface.set:
		iface.fail("a multihop session follows the routing table, and has no interface")
	case linkLocal && !iface.set:
		iface.fail("it is missing; a link-local address needs it")
	}
	return &path.Path{
		Name: m.get("name").name(), FEC: lspping.FECStack{lspping.Nil{}}, Peer: p,
		Monitor: &path.Monitor{
			Functions: oamtlv.CC, Encap: oamtlv.UDP, Timers: readTimers(m), Key: c.key(m.get("key")),
			Reflector: parsed(sbfd, 0, ParseDiscriminator),
		},
	}
}

// readPeerOptions reads the keys that BFD has and S-BFD does not.
func readPeerOptions(m *mapping, p *path.Peer) {
	minTTL, port := m.get("min_ttl"), m.get("port")
	p.Passive, p.MinTTL = m.get("passive").flag(), uint8(minTTL.number(0, 1, math.MaxUint8))
	chosen := choose(port, p.Port(), bfd.PortSingleHop, bfd.PortMultihop)
	switch {
	case !p.Multihop && minTTL.set:
		minTTL.fail("it needs multihop; over one hop the TTL must be 255")
	case chosen == p.Port():
	case p.Multihop:
		p.OtherPort = chosen
	default:
		port.fail("port %d needs multihop", chosen)
	}
}

// checkReflectorPeer refuses the keys that mean nothing beside sbfd.
func checkReflectorPeer(m *mapping) {
	for _, key := range []string{"interface", "passive", "min_ttl", "port"} {
		if v := m.get(key); v.set {
			v.fail("a peer with sbfd cannot have it")
		}
	}
	if multihop := m.get("multihop"); !multihop.flagOr(true) {
		multihop.fail("a peer with sbfd always follows the routing table")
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
func longName(of *path.Path) string {
	p := of.Peer
	name := vrfPrefix(p) + p.Address.String() + "@" + p.Local.String()
	switch {
	case p.IsReflector():
		return fmt.Sprintf("%s/sbfd:%d", name, uint32(of.Monitor.Reflector))
	case p.OtherPort != 0:
		return fmt.Sprintf("%s/multihop:%d", name, p.OtherPort)
	case p.Multihop:
		return name + "/multihop"
	case p.Interface != "":
		return name + "%" + p.Interface
	default:
		return name
	}
}
