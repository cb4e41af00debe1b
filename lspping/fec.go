package lspping

import (
	"fmt"
	"net/netip"

	"github.com/lspoam/lspoam/mpls"
)

// A FEC is one element of a Target FEC Stack (RFC 8029 section 3.2). Every FEC
// is comparable, and String returns the one form that ParseFECStack reads back.
// The addresses within one FEC are all of one family.
type FEC interface {
	fmt.Stringer
	subType() uint16
	appendValue(b []byte) []byte
}

// A FECStack is the Target FEC Stack TLV. Its first FEC belongs to the top label.
// In JSON it is a string; see MarshalText.
type FECStack []FEC

// Bottom returns the innermost FEC that is neither Nil nor an EntropyLabel, or nil if there is none.
func (s FECStack) Bottom() FEC {
	for i := len(s) - 1; i >= 0; i-- {
		if _, isNil := s[i].(Nil); !isNil && !IsEntropy(s[i]) {
			return s[i]
		}
	}
	return nil
}

// LDP is a prefix that LDP bound (RFC 8029 sections 3.2.1 and 3.2.2).
type LDP struct{ Prefix netip.Prefix }

// BGP is a labelled BGP prefix (RFC 8029 sections 3.2.13 and 3.2.14).
type BGP struct{ Prefix netip.Prefix }

// Generic is a prefix of any protocol (RFC 8029 sections 3.2.15 and 3.2.16).
type Generic struct{ Prefix netip.Prefix }

// RSVP is a traffic-engineered LSP (RFC 8029 sections 3.2.3 and 3.2.4).
type RSVP struct {
	Endpoint       netip.Addr
	Tunnel         uint16
	ExtendedTunnel netip.Addr
	Sender         netip.Addr
	LSP            uint16
}

// A RouteDistinguisher is compared as an opaque value.
type RouteDistinguisher uint64

// VPN is a prefix in a layer 3 VPN (RFC 8029 sections 3.2.5 and 3.2.6).
type VPN struct {
	RD     RouteDistinguisher
	Prefix netip.Prefix
}

// A PWType is the encapsulation that a pseudowire carries.
type PWType uint16

// L2VPN is a layer 2 VPN endpoint (RFC 8029 section 3.2.7).
type L2VPN struct {
	RD           RouteDistinguisher
	SrcVE, DstVE uint16
	Type         PWType
}

// PWID is a FEC 128 pseudowire (RFC 8029 sections 3.2.9 and 3.2.11).
type PWID struct {
	Src, Dst netip.Addr
	ID       uint32
	Type     PWType
}

// An Attachment is a group or individual identifier of a FEC 129 pseudowire.
// Value holds up to 255 opaque bytes, as a string so that it is comparable.
type Attachment struct {
	Type  uint8
	Value string
}

// GeneralizedPW is a FEC 129 pseudowire (RFC 8029 sections 3.2.10 and 3.2.12).
type GeneralizedPW struct {
	Src, Dst        netip.Addr
	Type            PWType
	AGI, SAII, TAII Attachment
}

// Nil stands for a label that has no FEC (RFC 8029 section 3.2.17).
type Nil struct{ Label mpls.Label }

// StaticLSP is a provisioned MPLS-TP LSP (RFC 6426 section 2.3.1).
type StaticLSP struct {
	Src, Dst             mpls.Node
	SrcTunnel, DstTunnel uint16
	LSP                  uint16
}

// StaticPW is a provisioned pseudowire (RFC 6426 section 2.3.2).
type StaticPW struct {
	Service      uint64
	Src, Dst     mpls.Node
	SrcAC, DstAC uint32
}

// UnknownFEC is a sub-TLV that this package does not know. Its text is for
// people only. Value holds opaque bytes.
type UnknownFEC struct {
	Type  uint16
	Value string
}
