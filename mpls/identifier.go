package mpls

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strconv"
)

// A GlobalID names an operator (RFC 6370 section 3). Zero means none.
type GlobalID uint32

// A NodeID names a node of one operator (RFC 6370 section 4). It is written
// like an IPv4 address, and need not be one. Zero is reserved.
type NodeID uint32

// ParseNodeID reads a dotted quad or a decimal number.
func ParseNodeID(s string) (NodeID, error) {
	if a, err := netip.ParseAddr(s); err == nil && a.Is4() {
		return NodeID(binary.BigEndian.Uint32(a.AsSlice())), nil
	}
	n, err := strconv.ParseUint(s, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%q is not a Node_ID; write it like 192.0.2.1", s)
	}
	return NodeID(n), nil
}

// Addr returns the IPv4 address with the same bits.
func (n NodeID) Addr() netip.Addr {
	return netip.AddrFrom4([4]byte{byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)})
}

func (n NodeID) String() string { return n.Addr().String() }

// A Node is a globally unique node identifier (RFC 6370 section 4).
type Node struct {
	Global GlobalID
	ID     NodeID
}

func (n Node) String() string { return fmt.Sprintf("%d::%s", n.Global, n.ID) }

// An IFID names an interface of one operator (RFC 6370 section 4).
type IFID struct {
	Node   NodeID
	Number uint32
}

func (i IFID) String() string { return fmt.Sprintf("%s::%d", i.Node, i.Number) }
