package fib

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/mdlayher/netlink"
	rtnetlink "github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/mpls"
)

const platformLabelsFile = "/proc/sys/net/mpls/platform_labels"

// A querier asks the kernel about its tables.
type querier struct{ conn *netlink.Conn }

// ask sends one request. attributes may be nil.
func (q querier) ask(kind netlink.HeaderType, flags netlink.HeaderFlags, header []byte, attributes []netlink.Attribute) ([]netlink.Message, error) {
	encoded, err := netlink.MarshalAttributes(attributes)
	if err != nil {
		return nil, err
	}
	return q.conn.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | flags}, Data: append(header, encoded...)})
}

// headerFor returns a header of that size with only its family set.
func headerFor(family uint8, size int) []byte { return append([]byte{family}, make([]byte, size-1)...) }

func numberAttribute(kind uint16, n uint32) netlink.Attribute {
	return netlink.Attribute{Type: kind, Data: binary.NativeEndian.AppendUint32(nil, n)}
}

// eachRoute lists the routes of one family, in every table.
func (q querier) eachRoute(family uint8, take func(*routeMessage)) error {
	all, err := q.ask(unix.RTM_GETROUTE, netlink.Dump, headerFor(family, unix.SizeofRtMsg), nil)
	for _, message := range all {
		m, err := parseRoute(message.Data)
		if err != nil {
			return err
		}
		if m.family == family { // a kernel without that family lists all the others
			take(&m)
		}
	}
	return err
}

// platformLabels returns zero if the kernel has no MPLS.
func platformLabels() int {
	text, _ := os.ReadFile(platformLabelsFile)
	n, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return n
}

// labels returns the label table, without the reserved labels.
func (q querier) labels() (map[mpls.Label]*Entry, error) {
	all := make(map[mpls.Label]*Entry)
	if platformLabels() == 0 {
		return all, nil
	}
	return all, q.eachRoute(unix.AF_MPLS, func(m *routeMessage) {
		if m.label >= mpls.MinLabel {
			all[m.label] = new(m.Entry)
		}
	})
}

func (q querier) host() (*Host, error) {
	h := &Host{PlatformLabels: platformLabels(), Interfaces: make(map[int]Interface), Indexes: make(map[string]int)}
	input, err := q.inputs(h.PlatformLabels > 0)
	if err != nil {
		return nil, err
	}
	links, err := rtnetlink.LinkList()
	if err != nil {
		return nil, err
	}
	for _, l := range links {
		a := l.Attrs()
		h.Interfaces[a.Index] = Interface{
			Name: a.Name, Input: input[a.Index], Local: a.Flags&net.FlagLoopback != 0 || l.Type() == "vrf", Ethernet: a.EncapType == "ether",
			Down: a.RawFlags&unix.IFF_LOWER_UP == 0,
		}
		for _, name := range append(a.AltNames, a.Name) {
			h.Indexes[name] = a.Index
		}
	}
	addresses, err := rtnetlink.AddrList(nil, rtnetlink.FAMILY_ALL)
	for _, a := range addresses {
		address, _ := netip.AddrFromSlice(a.IP)
		if bits, _ := a.Mask.Size(); address.Unmap().IsGlobalUnicast() {
			h.Addresses = append(h.Addresses, Address{netip.PrefixFrom(address.Unmap(), bits), a.LinkIndex})
		}
	}
	slices.SortStableFunc(h.Addresses, func(x, y Address) int { return x.Addr().Compare(y.Addr()) })
	return h, err
}

// inputs says which interfaces accept labelled packets.
func (q querier) inputs(hasMPLS bool) (map[int]bool, error) {
	if !hasMPLS {
		return nil, nil
	}
	all, err := q.ask(unix.RTM_GETNETCONF, netlink.Dump, headerFor(unix.AF_MPLS, sizeofNetconfmsg), nil)
	inputs := make(map[int]bool)
	for _, message := range all {
		index, input, err := parseNetconf(message.Data)
		if err != nil {
			return nil, err
		}
		inputs[index] = input
	}
	return inputs, err
}

// route asks the kernel what it does with traffic to a prefix, so that its rules and metrics count.
// vrf is the index of a VRF, or zero. It adds the nexthop objects that the answer depends on to used.
func (q querier) route(p netip.Prefix, vrf int, used map[uint32]bool) (*Route, error) {
	// It looks for an address that no more specific route takes.
	const mostHiding = 256
	var hiding *Route
	address := p.Addr()
	for tries := 0; tries < mostHiding && p.Contains(address); tries++ {
		r, err := q.routeTo(address, vrf, used)
		switch {
		case err != nil, r.Match.IsValid() && r.Match.Bits() <= p.Bits():
			return r, err
		case r.Match.IsValid():
			hiding, address = r, lastOf(r.Match).Next()
		case address.Less(lastOf(p).Prev()): // the kernel does not say how much it drops
			address = lastOf(p).Prev()
		default:
			return r, nil
		}
	}
	return hiding, nil
}

func lastOf(p netip.Prefix) netip.Addr {
	octets := p.Addr().AsSlice()
	for bit := p.Bits(); bit < 8*len(octets); bit++ {
		octets[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ := netip.AddrFromSlice(octets)
	return last
}

func (q querier) routeTo(address netip.Addr, vrf int, used map[uint32]bool) (*Route, error) {
	header := headerFor(unix.AF_INET, unix.SizeofRtMsg)
	if address.Is6() {
		header[0] = unix.AF_INET6
	}
	header[1] = uint8(address.BitLen())
	binary.NativeEndian.PutUint32(header[8:], unix.RTM_F_FIB_MATCH)
	attributes := []netlink.Attribute{{Type: unix.RTA_DST, Data: address.AsSlice()}}
	if vrf != 0 {
		attributes = append(attributes, numberAttribute(unix.RTA_OIF, uint32(vrf)))
	}
	answers, err := q.ask(unix.RTM_GETROUTE, 0, header, attributes)
	if isDropped(err) || err == nil && len(answers) == 0 {
		return &Route{}, nil
	} else if err != nil {
		return nil, err
	}
	m, err := parseRoute(answers[0].Data)
	if err == nil && m.nexthop != 0 {
		m.Hops, err = q.nexthop(m.nexthop, used)
	}
	if m.kind != unix.RTN_UNICAST && m.kind != unix.RTN_LOCAL {
		return &Route{}, err
	}
	return &Route{Match: m.prefix, Local: m.kind == unix.RTN_LOCAL, Entry: m.Entry}, err
}

// isDropped knows the errors for no route, and for one that is unreachable, blackhole or prohibit.
func isDropped(err error) bool {
	return slices.ContainsFunc([]error{unix.ENETUNREACH, unix.EHOSTUNREACH, unix.EINVAL, unix.EACCES, unix.EOPNOTSUPP}, func(cause error) bool { return errors.Is(err, cause) })
}

// nexthop returns the hops of a nexthop object or a group of them.
func (q querier) nexthop(id uint32, used map[uint32]bool) ([]Hop, error) {
	used[id] = true
	answers, err := q.ask(unix.RTM_GETNEXTHOP, 0, headerFor(unix.AF_UNSPEC, sizeofNhmsg), []netlink.Attribute{numberAttribute(unix.NHA_ID, id)})
	if errors.Is(err, unix.ENOENT) || err == nil && len(answers) == 0 { // it has just gone, and news of that is on its way
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	m, err := parseNexthop(answers[0].Data)
	for _, member := range m.members {
		hops, err := q.nexthop(member, used)
		if err != nil {
			return nil, err
		}
		m.hops = append(m.hops, hops...)
	}
	return m.hops, err
}

// HasLabels reports whether the kernel's label table has any entry.
func HasLabels() bool {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return false
	}
	defer func() { _ = conn.Close() }()
	all, _ := querier{conn}.labels()
	return len(all) > 0
}
