package lspping

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/lspoam/lspoam/mpls"
)

// This file holds the FECs of segment routing (RFC 8287 section 5).

// An IGP is the protocol that advertises a segment.
type IGP uint8

// IGPs.
const (
	AnyIGP IGP = 0
	OSPF   IGP = 1
	ISIS   IGP = 2
)

// segmentKinds holds what the text of a segment starts with, for each IGP.
var segmentKinds = [...]string{AnyIGP: "sr", OSPF: "sr-ospf", ISIS: "sr-isis"}

const adjacencySuffix = "-adj"

// PrefixSID is an IGP-Prefix segment.
type PrefixSID struct {
	Prefix netip.Prefix
	IGP    IGP
}

// AdjacencySID is an IGP-Adjacency segment.
type AdjacencySID struct {
	IGP IGP
	// A numbered link has addresses, and an unnumbered one identifiers. A Parallel
	// adjacency has neither.
	Local, Remote     netip.Addr
	LocalID, RemoteID uint32
	Parallel          bool
	// From advertises it. Each is an OSPF router ID or an IS-IS system ID, and zero
	// with AnyIGP.
	From, To uint64
}

// Adjacency types.
const adjUnnumbered, adjParallel, adjIPv4, adjIPv6 = 0, 1, 4, 6

func (f PrefixSID) subType() uint16  { return byFamily(f.Prefix.Addr(), subPrefixSID4, subPrefixSID6) }
func (AdjacencySID) subType() uint16 { return subAdjacencySID }

func (f PrefixSID) appendValue(b []byte) []byte {
	return append(appendPrefix(b, f.Prefix), byte(f.IGP), 0, 0)
}

func (f AdjacencySID) appendValue(b []byte) []byte {
	switch {
	case f.Local.IsValid():
		b = appendAddr(appendAddr(append(b, byte(byFamily(f.Local, adjIPv4, adjIPv6)), byte(f.IGP), 0, 0), f.Local), f.Remote)
	case f.Parallel:
		b = binary.BigEndian.AppendUint64(append(b, adjParallel, byte(f.IGP), 0, 0), 0)
	default:
		b = binary.BigEndian.AppendUint64(append(b, adjUnnumbered, byte(f.IGP), 0, 0), uint64(f.LocalID)<<32|uint64(f.RemoteID))
	}
	for _, node := range [...]uint64{f.From, f.To} {
		if f.IGP == ISIS {
			b = binary.BigEndian.AppendUint16(b, uint16(node>>32))
		}
		b = binary.BigEndian.AppendUint32(b, uint32(node))
	}
	return b
}

// igp reads the protocol and the reserved field after it. One that is not known
// stands for any (section 7.4).
func (r *fecReader) igp() IGP {
	igp := IGP(r.Bytes(3)[0])
	if igp <= ISIS {
		return igp
	}
	return AnyIGP
}

func (r *fecReader) adjacency() FEC {
	kind := r.Uint8()
	f := AdjacencySID{IGP: r.igp()}
	switch kind {
	case adjIPv6:
		r.addrLen = 16
		fallthrough
	case adjIPv4:
		f.Local, f.Remote = r.addr(), r.addr()
	case adjUnnumbered:
		f.LocalID, f.RemoteID = r.Uint32(), r.Uint32()
	case adjParallel:
		f.Parallel, _ = true, r.Uint64()
	default:
		r.err = fmt.Errorf("an adjacency has the type %d", kind)
	}
	for _, node := range [...]*uint64{&f.From, &f.To} {
		if f.IGP == ISIS {
			*node = uint64(r.Uint16()) << 32
		}
		*node |= uint64(r.Uint32())
		if f.IGP == AnyIGP {
			*node = 0
		}
	}
	return f
}

func (f PrefixSID) String() string { return f.IGP.kind() + ":" + f.Prefix.String() }

func (f AdjacencySID) String() string {
	link := fmt.Sprintf("local-id=%d,remote-id=%d", f.LocalID, f.RemoteID)
	if f.Local.IsValid() {
		link = fmt.Sprintf("local=%s,remote=%s", f.Local, f.Remote)
	} else if f.Parallel {
		link = "parallel=true"
	}
	if f.IGP != AnyIGP {
		link += fmt.Sprintf(",from=%s,to=%s", f.IGP.formatNode(f.From), f.IGP.formatNode(f.To))
	}
	return f.IGP.kind() + adjacencySuffix + ":" + link
}

func (igp IGP) kind() string {
	if igp > ISIS {
		return fmt.Sprintf("sr-igp-%d", uint8(igp))
	}
	return segmentKinds[igp]
}

func (igp IGP) formatNode(node uint64) string {
	if igp == ISIS {
		return fmt.Sprintf("%04x.%04x.%04x", uint16(node>>32), uint16(node>>16), uint16(node))
	}
	return mpls.NodeID(node).String()
}

// segment returns nil if kind is not that of a segment.
func (p *fecParser) segment(kind string) FEC {
	for igp, name := range segmentKinds {
		switch kind {
		case name:
			return PrefixSID{p.prefix(p.body), IGP(igp)}
		case name + adjacencySuffix:
			return p.adjacency(IGP(igp))
		}
	}
	return nil
}

func (p *fecParser) adjacency(igp IGP) FEC {
	f := AdjacencySID{IGP: igp}
	p.split()
	switch {
	case p.fields["parallel"] == "true":
		f.Parallel, _ = true, p.take("parallel")
	case p.fields["local-id"] != "":
		f.LocalID, f.RemoteID = p.uint32("local-id"), p.uint32("remote-id")
	default:
		f.Local, f.Remote = p.addr("local"), p.addr("remote")
	}
	if igp != AnyIGP {
		f.From, f.To = p.igpNode(igp, "from"), p.igpNode(igp, "to")
	}
	return f
}

func (p *fecParser) igpNode(igp IGP, name string) uint64 {
	text := p.take(name)
	if igp == OSPF {
		id, err := mpls.ParseNodeID(text)
		if err != nil {
			p.fail("%s: %q is not a router ID such as 192.0.2.1", name, text)
		}
		return uint64(id)
	}
	id, err := strconv.ParseUint(strings.ReplaceAll(text, ".", ""), 16, 48)
	if err != nil || igp.formatNode(id) != strings.ToLower(text) {
		p.fail("%s: %q is not a system ID such as 0000.0000.0001", name, text)
	}
	return id
}
