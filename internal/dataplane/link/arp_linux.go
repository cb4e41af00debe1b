package link

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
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

// solicit is needed because our own frames bypass the neighbour table, and so never start ARP.
func (k kernelNeighbours) solicit(index int, addr netip.Addr) {
	// The request would make a permanent entry dynamic, and clear the flags that another program has set.
	isAnothers := func(e netlink.Neigh) bool {
		return e.IP.Equal(addr.AsSlice()) &&
			(e.State&netlink.NUD_PERMANENT != 0 || e.Flags&netlink.NTF_EXT_LEARNED != 0 || e.FlagsExt&netlink.NTF_EXT_MANAGED != 0)
	}
	if slices.ContainsFunc(k.get(index, addr), isAnothers) || requestResolution(index, addr) != nil {
		sendEmptyDatagram(index, addr)
	}
}

// requestResolution does what `ip neighbour add ADDRESS dev NAME use` does. It needs CAP_NET_ADMIN.
func requestResolution(index int, addr netip.Addr) error {
	request := nl.NewNetlinkRequest(unix.RTM_NEWNEIGH, unix.NLM_F_CREATE|unix.NLM_F_ACK)
	request.AddData(&netlink.Ndmsg{Family: uint8(familyOf(addr)), Index: uint32(index), Flags: netlink.NTF_USE})
	request.AddData(nl.NewRtAttr(unix.NDA_DST, addr.AsSlice()))
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

// sendEmptyDatagram uses the first port that this host's firewall lets out. The discard
// port comes first, since a neighbour may count or log an empty OAM message.
func sendEmptyDatagram(index int, addr netip.Addr) {
	const discardPort = 9
	fd, err := unix.Socket(familyOf(addr), unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, index); err != nil {
		return
	}
	for _, port := range []uint16{discardPort, lspping.Port, bfd.PortSingleHop, bfd.PortMultihop} {
		if err := unix.Sendto(fd, nil, unix.MSG_DONTROUTE, toSockaddr(netip.AddrPortFrom(addr, port))); !errors.Is(err, unix.EPERM) {
			return
		}
	}
}
