// Package frame builds and parses the headers around an OAM message: labels or
// L2TPv3, the G-ACh, IP and UDP. It is on the per-packet path, so parsing, and
// refilling or resetting a template, allocate nothing.
package frame

import (
	"cmp"
	"net/netip"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/vccv"
)

// A Protocol says what a frame starts with.
type Protocol uint8

// Protocols. With the routed ones, the kernel deals with IP and UDP.
const (
	MPLS Protocol = iota + 1
	IPv4
	IPv6
	RoutedEcho
	RoutedBFD
	RoutedSBFD // to or from a reflector's port
	L2TPOverUDP
	L2TPOverIP
	// TappedBFD is RoutedBFD as a raw socket gets it: with its UDP header, unchecked.
	TappedBFD
)

// EtherType returns zero for a protocol that does not stand right after an Ethernet header.
func (p Protocol) EtherType() uint16 {
	switch p {
	case MPLS:
		return 0x8847
	case IPv4:
		return 0x0800
	case IPv6:
		return 0x86dd
	default:
		return 0
	}
}

// A Frame is what a link sends or receives.
type Frame struct {
	Data     []byte
	Protocol Protocol
	// Peer is the next hop or the destination when sending, and the sender of a
	// UDP datagram when receiving.
	Peer netip.AddrPort
	// Local is this host's end of routed BFD, on the links that tell or heed it. A
	// received frame then also has its TTL, and the index of its Interface.
	Local     netip.AddrPort
	Interface int
	TTL       uint8
	// Unsummed says that a sender on this machine left the UDP checksum to a network card.
	Unsummed bool
	// MAC is the next hop on Ethernet when there is no Peer.
	MAC path.MAC
	// Arrived is the kernel's time of arrival on a link that carries MPLS, in
	// nanoseconds since 1970.
	Arrived int64
}

// Headers is all that precedes an OAM message.
type Headers struct {
	Labels  mpls.Stack   // without the GAL
	Channel mpls.Channel // if not zero, a GAL and an ACH follow the labels
	// NoGAL says that the ACH stands in place of a pseudowire's control word.
	NoGAL bool
	// Framing is set on a pseudowire.
	Framing vccv.Framing
	// L2TP has a session ID that is not zero if it stands in place of labels.
	L2TP     path.L2TPSession
	GALClass mpls.TrafficClass // for sending
	// Entropy is for sending. If not zero, it is the value of any entropy label or flow label.
	Entropy mpls.Label
	// FlowLabel is the one that a frame arrived with, or zero. It is not among its Labels.
	FlowLabel mpls.Label

	Src, Dst    netip.AddrPort // not valid if there is no IP
	TTL, TOS    uint8
	RouterAlert bool
}

// SetPseudowire puts h under a pseudowire's labels, in a framing that can carry it
// (RFC 5085 section 5.1, RFC 7708 section 3). It reuses the memory of h.Labels.
func (h *Headers) SetPseudowire(out *path.Out, class mpls.TrafficClass, f vccv.Framing) {
	h.L2TP = out.L2TP
	h.Labels, h.GALClass, h.NoGAL = h.Labels[:0], class, f.CC != vccv.GAL
	for i, label := range out.Labels {
		e := mpls.Entry{Label: label, Class: class, TTL: 255}
		last := i == len(out.Labels)-1
		if last {
			h.AddEntropyLabel(out, class)
		}
		switch {
		case !last:
		case f.CC == vccv.RouterAlert:
			h.Labels = append(h.Labels, mpls.Entry{Label: mpls.RouterAlert, Class: class, TTL: 255})
		case f.CC == vccv.TTL:
			e.TTL = 1
		}
		h.Labels = append(h.Labels, e)
	}
	if out.FlowLabel && h.NoGAL { // RFC 6391 section 1.3; a GAL takes its place (RFC 7708 section 4)
		h.Labels = append(h.Labels, mpls.Entry{Label: cmp.Or(h.Entropy, out.Entropy()), TTL: 1})
	}
	switch {
	case !h.HasIP():
	case !f.ACH:
		h.Channel = 0
	case h.Src.Addr().Is4():
		h.Channel = mpls.ChannelIPv4
	default:
		h.Channel = mpls.ChannelIPv6
	}
}

// AddEntropyLabel puts an entropy label and its indicator under the labels so far, if out
// has one (RFC 6790 section 4.2).
func (h *Headers) AddEntropyLabel(out *path.Out, class mpls.TrafficClass) {
	if out.EntropyLabel {
		h.Labels = append(h.Labels, mpls.Entry{Label: mpls.EntropyIndicator, Class: class, TTL: 255}, mpls.Entry{Label: cmp.Or(h.Entropy, out.Entropy()), Class: class})
	}
}

// SetTopTTL sets the TTL of the top label, and that of an entropy label indicator right below
// it, which has the same (RFC 6790 section 4.2).
func (h *Headers) SetTopTTL(ttl uint8) {
	h.Labels[0].TTL = ttl
	if len(h.Labels) > 1 && h.Labels[1].Label == mpls.EntropyIndicator {
		h.Labels[1].TTL = ttl
	}
}

// IsEntropyLabel reports whether the label at that index follows an indicator.
func (h *Headers) IsEntropyLabel(i int) bool {
	return i > 0 && h.Labels[i-1].Label == mpls.EntropyIndicator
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
	l2tpVersion   = 3
	l2tpVCCV      = 0x80 // the V bit
	protoHopByHop = 0
	protoUDP      = 17
)
