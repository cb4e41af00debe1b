package firewall

import (
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
)

// loopbackIndex is that of lo in every network namespace.
const loopbackIndex = 1

// loopbackPrefixes are where OAM on an LSP is addressed to (RFC 8029 section 2.1, RFC 9570).
var loopbackPrefixes = [...]netip.Prefix{
	netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::ffff:127.0.0.0/104"), netip.MustParsePrefix("::1/128"),
}

// A LoopbackFilter drops the OAM that other hosts send to a loopback address, just before the
// kernel would route it. A link's packet socket has its copy by then. The kernel would log such
// a packet as a martian in IPv4, and in IPv6 forward it or answer it with an ICMP error.
//
// Frames that are bridged or label switched never get that far.
type LoopbackFilter struct {
	table *table
	links *nftables.Set
}

// NewLoopbackFilter returns a filter with no links. seamlessOnly is for a node that takes only S-BFD.
func NewLoopbackFilter(seamlessOnly bool) (*LoopbackFilter, error) {
	t, err := newTable()
	if err != nil {
		return nil, err
	}
	f := &LoopbackFilter{t, &nftables.Set{Table: t.Table, Name: "links", KeyType: nftables.TypeIFIndex, KeyByteOrder: binaryutil.NativeEndian}}
	err = t.conn.AddSet(f.links, nil)
	if err == nil {
		f.addRules(seamlessOnly)
		err = t.conn.Flush()
	}
	if err != nil {
		_ = t.Close()
		return nil, err
	}
	return f, nil
}

// addRules tests the destination first, since that is where user traffic leaves the table.
func (f *LoopbackFilter) addRules(seamlessOnly bool) {
	t, isUDP := f.table, metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_UDP)
	prerouting := t.addHook("prerouting", nftables.ChainHookPrerouting, nftables.ChainPriorityRaw)
	byInterface, byPort := t.addChain("by_interface"), t.addChain("by_port")
	for _, prefix := range loopbackPrefixes {
		t.addRule(prerouting, destinationIn(prefix), isUDP, goTo(byInterface))
	}

	// When the kernel pops the last label, the packet arrives again, on lo.
	t.addRule(byInterface, arrivedOn(loopbackIndex), fromThisHost(), verdict(expr.VerdictAccept))
	t.addRule(byInterface, arrivedOn(loopbackIndex), goTo(byPort))
	t.addRule(byInterface, arrivedOnAnyOf(f.links), goTo(byPort))

	const sourceAt, destinationAt = 0, 2
	drop := func(offset uint32, ports ...uint16) {
		for _, port := range ports {
			t.addRule(byPort, isUDP, portIs(offset, port), verdict(expr.VerdictDrop))
		}
	}
	if !seamlessOnly {
		drop(destinationAt, bfd.PortSingleHop, bfd.PortMultihop, lspping.Port)
		drop(sourceAt, lspping.Port)
	}
	drop(destinationAt, bfd.PortSeamless)
	drop(sourceAt, bfd.PortSeamless)
}

// SetLinks gives the indexes of the links' interfaces.
func (f *LoopbackFilter) SetLinks(indexes []int) error {
	// A netlink attribute holds at most 64 KiB.
	const perMessage = 1000
	f.table.conn.FlushSet(f.links)
	for chunk := range slices.Chunk(indexes, perMessage) {
		var elements []nftables.SetElement
		for _, index := range chunk {
			elements = append(elements, nftables.SetElement{Key: interfaceKey(index)})
		}
		if err := f.table.conn.SetAddElements(f.links, elements); err != nil {
			return err
		}
	}
	return f.table.conn.Flush()
}

// Close removes the filter.
func (f *LoopbackFilter) Close() error { return f.table.Close() }
