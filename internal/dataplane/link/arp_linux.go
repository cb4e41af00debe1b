package link

import (
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A neighbourTable is the kernel's table of ARP and neighbour discovery, or a fake in a test.
// A read that fails returns nothing; the next solicit makes up for it.
type neighbourTable interface {
	list(index int) []netlink.Neigh
	// get returns the address's entry if there is one. It may return others too.
	get(index int, addr netip.Addr) []netlink.Neigh
	// solicit makes the kernel resolve or confirm a neighbour.
	solicit(index int, addr netip.Addr)
}

type kernelNeighbours struct{}

func familyOf(addr netip.Addr) int {
	if addr.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func (kernelNeighbours) list(index int) []netlink.Neigh {
	entries, _ := netlink.NeighList(index, netlink.FAMILY_ALL)
	return entries
}

// get builds its own request, because the netlink library can only list the whole table.
func (k kernelNeighbours) get(index int, addr netip.Addr) (entries []netlink.Neigh) {
	request := nl.NewNetlinkRequest(unix.RTM_GETNEIGH, 0)
	request.AddData(&netlink.Ndmsg{Family: uint8(familyOf(addr)), Index: uint32(index)})
	request.AddData(nl.NewRtAttr(unix.NDA_DST, addr.AsSlice()))
	messages, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWNEIGH)
	if errors.Is(err, unix.EOPNOTSUPP) { // before Linux 5.0
		return k.list(index)
	}
	for _, m := range messages {
		if entry, err := netlink.NeighDeserialize(m); err == nil {
			entries = append(entries, *entry)
		}
	}
	return entries
}

// solicit sends an empty datagram to the discard port. Our own frames bypass the neighbour
// table, so they never start ARP. Asking through netlink would need CAP_NET_ADMIN.
func (kernelNeighbours) solicit(index int, addr netip.Addr) {
	const discardPort = 9
	fd, err := unix.Socket(familyOf(addr), unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, index); err == nil {
		_ = unix.Sendto(fd, nil, unix.MSG_DONTROUTE, toSockaddr(netip.AddrPortFrom(addr, discardPort)))
	}
}
