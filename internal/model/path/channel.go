package path

import (
	"github.com/lspoam/lspoam/mpls"
)

// A Channel is the form of BFD on the G-ACh. The store holds its number.
type Channel uint8

// Channels.
const (
	// ChannelCC is the channel type 0x0022 of RFC 6428. For BFD in UDP it means no G-ACh.
	ChannelCC Channel = iota
	// ChannelBFD is the channel type 0x0007 of RFC 5885, which routers used on LSPs before RFC 6428.
	ChannelBFD
	// ChannelIP has IP and UDP inside the G-ACh (RFC 6428 section 3.1).
	ChannelIP
)

func (c Channel) String() string { return [...]string{"0x0022", "0x0007", "ip"}[c] }

// ChannelOf returns the form of a BFD packet that has that channel type, which is zero without an ACH.
func ChannelOf(c mpls.Channel) Channel {
	switch c {
	case mpls.ChannelBFD:
		return ChannelBFD
	case mpls.ChannelIPv4, mpls.ChannelIPv6:
		return ChannelIP
	default:
		return ChannelCC
	}
}
