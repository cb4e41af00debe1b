// Package frame builds and parses the headers around an OAM message: labels,
// the G-ACh, IP and UDP. It is on the per-packet path, so parsing and refilling
// a template allocate nothing.
package frame

import (
	"net"
	"net/netip"

	"github.com/lspoam/lspoam/mpls"
)

// MaxLabels is the deepest label stack that is read, any GAL included.
const MaxLabels = 16

// A Protocol says what a frame starts with.
type Protocol uint8

// Protocols. With the routed ones, the kernel deals with IP and UDP.
const (
	MPLS Protocol = iota + 1
	IPv4
	IPv6
	RoutedEcho
	RoutedBFD
)

// A Frame is what a link sends or receives.
type Frame struct {
	Data     []byte
	Protocol Protocol
	// Peer is the next hop or the destination when sending, and the sender of a
	// UDP datagram when receiving.
	Peer netip.AddrPort
	// MAC is the next hop on Ethernet when there is no Peer.
	MAC MAC
	// Arrived is the kernel's time of arrival on a link that carries MPLS, in
	// nanoseconds since 1970.
	Arrived int64
}

// A MAC is an Ethernet address.
type MAC [6]byte

func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// Headers is all that precedes an OAM message.
type Headers struct {
	Labels   mpls.Stack        // without the GAL
	Channel  mpls.Channel      // if not zero, a GAL and an ACH follow the labels
	GALClass mpls.TrafficClass // for sending

	Src, Dst    netip.AddrPort // not valid if there is no IP
	TTL, TOS    uint8
	RouterAlert bool
}

// HasIP reports whether there are IP and UDP headers.
func (h *Headers) HasIP() bool { return h.Src.IsValid() }

// BottomLabel returns the innermost label that a router allocated, or implicit null.
func (h *Headers) BottomLabel() mpls.Label {
	bottom := mpls.ImplicitNull
	for i := 0; i < len(h.Labels); i++ {
		if l := h.Labels[i].Label; l == mpls.EntropyIndicator {
			i++
		} else if l >= mpls.MinLabel {
			bottom = l
		}
	}
	return bottom
}

const (
	ipv4HeaderLen = 20
	ipv6HeaderLen = 40
	udpHeaderLen  = 8
	protoHopByHop = 0
	protoUDP      = 17
)
