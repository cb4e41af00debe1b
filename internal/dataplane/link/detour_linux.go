package link

import (
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
)

// A detour is a route that would take an IPv6 neighbour's packets through a gateway. Linux
// ignores SO_DONTROUTE in IPv6, so while it lasts the packets go by a packet socket, straight
// to the neighbour (RFC 5881 section 6).
type detour struct {
	socket int
	mac    atomic.Pointer[hardwareAddr] // the neighbour's; nil until it is known
	used   atomic.Bool                  // since the last refresh
}

// detours holds those of one Sender, by neighbour. It is replaced, never changed.
type detours map[netip.Addr]*detour

func hasGateway(index int, addr netip.Addr) bool {
	routes, _ := netlink.RouteGetWithOptions(addr.AsSlice(), &netlink.RouteGetOptions{OifIndex: index})
	return len(routes) > 0 && routes[0].Gw != nil && !routes[0].Gw.Equal(net.IP(addr.AsSlice()))
}

// resolve keeps the last address when the kernel's entry has gone, as a link does.
func (d *detour) resolve(index int, addr netip.Addr) {
	var kernel kernelNeighbours
	state := netlink.NUD_NONE
	for _, entry := range kernel.get(index, addr) {
		if entry.IP.Equal(addr.AsSlice()) && len(entry.HardwareAddr) == macLen {
			var mac hardwareAddr
			copy(mac[:], entry.HardwareAddr)
			d.mac.Store(&mac)
			state = entry.State
		}
	}
	if state&needNoSolicit == 0 {
		kernel.solicit(index, addr)
	}
}

// sendAround sends each frame that has a detour past it, and the others as usual.
func (s *Sender) sendAround(all detours, frames []frame.Frame, errs []error) {
	for from := 0; from < len(frames); {
		to := from
		for to < len(frames) && all[frames[to].Peer.Addr()] == nil {
			to++
		}
		s.sendRouted(frames[from:to], errs[from:to])
		if to < len(frames) {
			errs[to] = s.sendStraight(all[frames[to].Peer.Addr()], &frames[to])
		}
		from = to + 1
	}
}

func (s *Sender) sendStraight(d *detour, f *frame.Frame) error {
	d.used.Store(true)
	mac := d.mac.Load()
	if mac == nil {
		return ErrUnresolved
	}
	s.straight.Reset(&frame.Headers{
		Src: netip.AddrPortFrom(f.Local.Addr(), s.Port()), Dst: f.Peer, TTL: 255, TOS: NetworkControl,
	})
	var to sockaddr
	to.setLinkLayer(s.via.Index, frame.IPv6, *mac)
	return sendTo(d.socket, s.straight.Fill(f.Data), &to)
}

// openSendOnly opens a packet socket with no protocol, which receives nothing.
func openSendOnly() (int, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err == nil {
		(&socket{fd: fd}).prioritize()
	}
	return fd, err
}
