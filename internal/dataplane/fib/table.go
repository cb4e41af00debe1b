// Package fib follows the kernel's forwarding tables: its label table, its MPLS settings, and
// its routes to the prefixes that matter to this node.
//
// A Watcher reads them by netlink, and yields Changes. A Table is a copy that those keep up to date.
package fib

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/mpls"
)

// A Table holds what is known of the kernel's forwarding. Its values never change.
type Table struct {
	// Host is nil until the kernel has been read.
	Host   *Host
	Labels map[mpls.Label]*Entry
	// Routes holds what the kernel does with traffic to each prefix that has been looked up.
	Routes map[netip.Prefix]*Route
}

// A Change is a part of a Table. A nil entry or route has gone, and a nil Host is as before.
type Change Table

// IsEmpty reports whether nothing has changed.
func (c *Change) IsEmpty() bool { return c.Host == nil && len(c.Labels)+len(c.Routes) == 0 }

// Apply brings the table up to date.
func (t *Table) Apply(c *Change) {
	t.Host = cmp.Or(c.Host, t.Host)
	t.Labels, t.Routes = merge(t.Labels, c.Labels), merge(t.Routes, c.Routes)
}

func merge[K comparable, V any](into, changes map[K]*V) map[K]*V {
	if into == nil {
		into = make(map[K]*V)
	}
	for key, v := range changes {
		into[key] = v
		if v == nil {
			delete(into, key)
		}
	}
	return into
}

// A Host is the kernel's interfaces, addresses and MPLS settings.
type Host struct {
	// PlatformLabels is the size of the label table. It is zero if the kernel has no MPLS.
	PlatformLabels int
	Interfaces     map[int]Interface
	// Indexes holds each interface under all its names.
	Indexes map[string]int
	// Addresses holds those of global scope, sorted.
	Addresses []Address
}

// An Interface is a network device.
type Interface struct {
	Name string
	// Input says that it accepts labelled packets.
	Input bool
	// Local says that what is sent to it stays in this host: it is the loopback device or a VRF.
	Local bool
	// Ethernet says that a frame on it needs the address of a neighbour.
	Ethernet bool
	// Down says that it is switched off, or has no carrier.
	Down bool
}

// An Address is one of the host's, with the length of its subnet.
type Address struct {
	netip.Prefix
	Interface int
}

// Owns reports whether a prefix is just one of the host's addresses.
func (h *Host) Owns(p netip.Prefix) bool {
	return p.IsSingleIP() && slices.ContainsFunc(h.Addresses, func(a Address) bool { return a.Addr() == p.Addr() })
}

// A Protocol is who installed a route or a label, as in /etc/iproute2/rt_protos.
type Protocol uint8

// The protocols that make a difference here.
const (
	Connected Protocol = 2
	BGP       Protocol = 186
	LDP       Protocol = 193
)

// An Entry is what the kernel does with an incoming label.
type Entry struct {
	Protocol Protocol
	Hops     []Hop
}

// A Route is what the kernel does with traffic to a prefix.
type Route struct {
	// Match is the prefix of the route that wins. It is not valid if the traffic is dropped, and
	// longer than the one looked up if more specific routes hide that.
	Match netip.Prefix
	// Local says that the address is the host's own.
	Local bool
	Entry
}

// A Hop is one next hop that is in use.
type Hop struct {
	Interface int
	// Gateway is not valid on a point-to-point device, or if the next hop has only a link address.
	Gateway netip.Addr
	// Labels is what is pushed, top first.
	Labels []mpls.Label
	// OtherEncap says that the traffic goes into a tunnel that is not MPLS.
	OtherEncap bool
}

// Describe writes hops as ip(8) does.
func (h *Host) Describe(hops ...Hop) string {
	var texts []string
	for _, hop := range hops {
		text := "no label"
		if len(hop.Labels) > 0 {
			text = "label " + strings.ReplaceAll(strings.Trim(fmt.Sprintf("%d", hop.Labels), "[]"), " ", "/")
		}
		if hop.Gateway.IsValid() {
			text += " via " + hop.Gateway.String()
		}
		texts = append(texts, text+" dev "+cmp.Or(h.Interfaces[hop.Interface].Name, "?"))
	}
	return cmp.Or(strings.Join(texts, ", "), "no live next hop")
}

// Pops reports whether an entry ends the LSP in this host.
func (h *Host) Pops(e *Entry) bool {
	return len(e.Hops) == 1 && len(e.Hops[0].Labels) == 0 && h.Interfaces[e.Hops[0].Interface].Local
}
