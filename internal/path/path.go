// Package path describes the LSPs and pseudowires that a node knows, and keeps
// the table of them.
package path

import (
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// A Path is a FEC with an incoming side, an outgoing side or both. It never
// changes once it is in a Table.
type Path struct {
	Name    string
	FEC     lspping.FECStack
	In      *In
	Out     *Out
	Monitor *Monitor
}

// In is the binding that this node gave to the innermost FEC.
type In struct {
	Label mpls.Label
	// Key, if set, is the key of every session that others ask for on this path.
	Key *bfd.Key
}

// Out is how to send along a path.
type Out struct {
	Link    string
	NextHop netip.AddrPort // the port is zero on Ethernet
	Labels  []mpls.Label   // top first, without implicit nulls
}

// Monitor is the session that this node bootstraps as the ingress.
type Monitor struct {
	Dialect oamtlv.Dialect
	// MayFallBack lets an RFC7759 session fall back to RFC5884.
	MayFallBack  bool
	Encap        oamtlv.Encap
	Timers       bfd.Timers
	TimersInPing bool
	Key          *bfd.Key
	Class        *mpls.TrafficClass
	ReplyMode    lspping.ReplyMode
	// VerifyInterval is the period of the ping while Up. Zero means no ping.
	VerifyInterval time.Duration
}

// IsIPv6 reports whether the innermost FEC is made of IPv6 addresses.
func (p *Path) IsIPv6() bool {
	switch f := p.FEC.Bottom().(type) {
	case lspping.LDP:
		return f.Prefix.Addr().Is6()
	case lspping.BGP:
		return f.Prefix.Addr().Is6()
	case lspping.Generic:
		return f.Prefix.Addr().Is6()
	case lspping.VPN:
		return f.Prefix.Addr().Is6()
	case lspping.RSVP:
		return f.Endpoint.Is6()
	case lspping.PWID:
		return f.Src.Is6()
	case lspping.GeneralizedPW:
		return f.Src.Is6()
	default:
		return false
	}
}

// IsService reports whether the innermost label leads to a customer, whom OAM
// must not reach (RFC 8029 section 4.3).
func (p *Path) IsService() bool {
	switch p.FEC.Bottom().(type) {
	case lspping.VPN, lspping.L2VPN, lspping.PWID, lspping.GeneralizedPW, lspping.StaticPW:
		return true
	default:
		return false
	}
}
