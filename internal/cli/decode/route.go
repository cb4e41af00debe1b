package decode

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamlayers"
)

// A node is an IP or MAC address. It is empty where the frame has neither.
type node string

// A route is what the headers around a message say.
type route struct {
	srcMAC, dstMAC net.HardwareAddr
	vlans          []uint16
	tunnel         ipHeader // around the labels or L2TPv3
	labels         mpls.Stack
	l2tpSession    uint32
	channel        mpls.Channel
	ip             ipHeader // of the message itself
}

// An ipHeader has zero ports without UDP.
type ipHeader struct {
	src, dst         netip.Addr
	srcPort, dstPort uint16
	ttl, tos         uint8
	routerAlert      bool
}

func (h ipHeader) present() bool { return h.src.IsValid() }

func (r *route) add(l gopacket.Layer) {
	const routerAlertIPv4, routerAlertIPv6 = 148, 5
	switch l := l.(type) {
	case *layers.Ethernet:
		r.srcMAC, r.dstMAC = l.SrcMAC, l.DstMAC
	case *layers.LinuxSLL:
		r.srcMAC = l.Addr
	case *layers.Dot1Q:
		r.vlans = append(r.vlans, l.VLANIdentifier)
	case *layers.IPv4:
		r.ip = ipHeader{src: addr(l.SrcIP), dst: addr(l.DstIP), ttl: l.TTL, tos: l.TOS}
		r.ip.routerAlert = slices.ContainsFunc(l.Options, func(o layers.IPv4Option) bool { return o.OptionType == routerAlertIPv4 })
	case *layers.IPv6:
		r.ip = ipHeader{src: addr(l.SrcIP), dst: addr(l.DstIP), ttl: l.HopLimit, tos: l.TrafficClass}
	case *layers.IPv6HopByHop:
		r.ip.routerAlert = slices.ContainsFunc(l.Options, func(o *layers.IPv6HopByHopOption) bool { return o.OptionType == routerAlertIPv6 })
	case *layers.UDP:
		r.ip.srcPort, r.ip.dstPort = uint16(l.SrcPort), uint16(l.DstPort)
	case *layers.MPLS:
		r.enterTunnel()
		r.labels = append(r.labels, mpls.Entry{Label: mpls.Label(l.Label), Class: mpls.TrafficClass(l.TrafficClass), TTL: l.TTL})
	case *oamlayers.L2TP:
		r.enterTunnel()
		r.l2tpSession, r.channel = l.Session, l.Channel
	case *oamlayers.ACH:
		r.channel = l.Channel
	}
}

// enterTunnel forgets the labels of any tunnel around this one.
func (r *route) enterTunnel() {
	if r.ip.present() {
		r.tunnel, r.ip, r.labels = r.ip, ipHeader{}, nil
	}
}

func addr(ip net.IP) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a
}

func (r *route) tunnelled() bool { return len(r.labels) > 0 || r.l2tpSession != 0 }

// addressed reports whether the message's IP header names its receiver. On an LSP
// it has an address in 127/8 instead.
func (r *route) addressed() bool {
	return r.ip.present() && (!r.ip.dst.IsLoopback() || !r.tunnelled() && r.ip.src.IsLoopback())
}

// hop returns the two nodes between which the frame was captured.
func (r *route) hop() (from, to node) {
	if r.tunnel.present() {
		return node(r.tunnel.src.String()), node(r.tunnel.dst.String())
	}
	return node(r.srcMAC.String()), node(r.dstMAC.String())
}

func (r *route) from() node {
	if r.ip.present() {
		return node(r.ip.src.String())
	}
	from, _ := r.hop()
	return from
}

func (r *route) to() node {
	if r.addressed() {
		return node(r.ip.dst.String())
	}
	_, to := r.hop()
	return to
}

// path returns the VLANs, labels and L2TPv3 session that identify one direction of a path on its
// hop.
func (r *route) path() []string {
	var parts, labels []string
	for _, vlan := range r.vlans {
		parts = append(parts, fmt.Sprint("VLAN ", vlan))
	}
	for i := 0; i < len(r.labels); i++ {
		if l := r.labels[i].Label; l == mpls.EntropyIndicator {
			i++
		} else if l != mpls.GAL && l != mpls.RouterAlert {
			labels = append(labels, l.String())
		}
	}
	if len(labels) > 0 {
		parts = append(parts, "label "+strings.Join(labels, "/"))
	}
	if r.l2tpSession != 0 {
		parts = append(parts, fmt.Sprint("L2TPv3 session ", r.l2tpSession))
	}
	return parts
}

// String leaves out what differs among the packets of one session.
func (r *route) String() string {
	parts := r.path()
	if r.tunnel.dstPort != 0 && len(r.labels) > 0 {
		parts = slices.Insert(parts, len(r.vlans), "MPLS-in-UDP")
	}
	switch {
	case len(r.labels) > 0 && r.labels[len(r.labels)-1].Label == mpls.GAL:
		parts = append(parts, "G-ACh")
	case r.channel != 0:
		parts = append(parts, "VCCV")
	}
	if r.ip.dstPort != 0 {
		parts = append(parts, "UDP")
	}
	return cmp.Or(strings.Join(parts, ", "), "IP")
}

func (r *route) fields() (g group) {
	if len(r.srcMAC) > 0 {
		g.add("src_mac", text(r.srcMAC.String()))
	}
	if len(r.dstMAC) > 0 {
		g.add("dst_mac", text(r.dstMAC.String()))
	}
	g.addList("vlans", listOf(r.vlans, func(id uint16) value { return number(id) }))
	if r.tunnel.present() {
		g.add("tunnel", r.tunnel.fields())
	}
	g.addList("labels", listOf(r.labels, labelFields))
	if r.l2tpSession != 0 {
		g.add("l2tp_session", number(r.l2tpSession))
	}
	if r.channel != 0 {
		g.add("channel", named(r.channel))
	}
	if r.ip.present() {
		g.add("ip", r.ip.fields())
	}
	return g
}

func labelFields(e mpls.Entry) value {
	return row{{"label", number(e.Label)}, {"class", number(e.Class)}, {"ttl", number(e.TTL)}}
}

func (h ipHeader) fields() row {
	r := row{{"src", named(h.src)}, {"dst", named(h.dst)}, {"ttl", number(h.ttl)}, {"tos", number(h.tos)}}
	if h.dstPort != 0 {
		r = append(r, field{"src_port", number(h.srcPort)}, field{"dst_port", number(h.dstPort)})
	}
	if h.routerAlert {
		r = append(r, field{"router_alert", flag(true)})
	}
	return r
}
