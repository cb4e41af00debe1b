package link

import (
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
)

// headersLen is the size of the IP and UDP headers around a frame.
func (u *UDP) headersLen() int {
	const headers4, headers6 = 28, 48
	if u.ipv4 {
		return headers4
	}
	return headers6
}

// checkFits returns an error if the kernel would fragment the frame. The kernel sets the DF bit
// of a packet that fits. IP_PMTUDISC_DO would do the same, but for BFD on this socket too.
func (u *UDP) checkFits(f frame.Frame) error {
	mtu, err := u.pathMTU(f.Peer)
	if err != nil {
		return err
	}
	if most := mtu - u.headersLen(); len(f.Data) > most {
		return fmt.Errorf("%w: the MTU toward %v is %d, which leaves %d bytes after the IP and UDP headers", unix.EMSGSIZE, f.Peer.Addr(), mtu, most)
	}
	return nil
}

// pathMTU includes what ICMP has told the kernel. Only a connected socket gives it, so it
// opens one, which sends nothing.
func (u *UDP) pathMTU(to netip.AddrPort) (int, error) {
	family, level, option := unix.AF_INET6, unix.IPPROTO_IPV6, unix.IPV6_MTU
	if u.ipv4 {
		family, level, option = unix.AF_INET, unix.IPPROTO_IP, unix.IP_MTU
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	defer func() { _ = unix.Close(fd) }()
	// A routing rule may go by the source address. If the host lacks that, the destination decides.
	_ = unix.Bind(fd, toSockaddr(netip.AddrPortFrom(u.local.Addr(), 0)))
	if err := unix.Connect(fd, toSockaddr(to)); err != nil {
		return 0, err
	}
	return unix.GetsockoptInt(fd, level, option)
}
