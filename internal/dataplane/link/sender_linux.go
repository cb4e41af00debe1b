package link

import (
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
)

// A Sender sends batches of routed BFD from one dynamic port, and each frame from its
// own Local address. It receives nothing.
type Sender struct {
	*UDP
	via Interface

	watcher  *DetourWatcher // nil if its packets can take no detour
	detours  atomic.Pointer[detours]
	straight frame.Template // for the caller of Send
}

// OpenSender opens a sender for one IP version. With an interface, its packets leave
// by no other (RFC 5881 section 6).
func OpenSender(ipv6 bool, via Interface) (*Sender, error) {
	anywhere, level, kind, size := netip.IPv4Unspecified(), int32(unix.IPPROTO_IP), int32(unix.IP_PKTINFO), unix.SizeofInet4Pktinfo
	if ipv6 {
		anywhere, level, kind, size = netip.IPv6Unspecified(), unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo
	}
	u, err := ListenUDP(netip.AddrPortFrom(anywhere, 0), frame.RoutedBFD)
	if err != nil {
		return nil, err
	}
	// Without IP_FREEBIND, a source that the host lacks is an error that can be shown.
	err = errors.Join(u.attachFilter([]bpf.Instruction{bpf.RetConstant{}}), u.setFreeBind(0))
	if !ipv6 { // a packet that may not be fragmented needs no identification, which is slow to pick
		err = errors.Join(err, unix.SetsockoptInt(u.fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE))
	}
	if via.Index != 0 {
		err = errors.Join(err, unix.SetsockoptInt(u.fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, via.Index), unix.SetsockoptInt(u.fd, unix.SOL_SOCKET, unix.SO_DONTROUTE, 1))
	}
	if err != nil {
		_ = u.Close()
		return nil, fmt.Errorf("cannot prepare a socket to send BFD from: %w", err)
	}
	for i := range BatchSize {
		u.out.controls[i] = controlMessage(level, kind, make([]byte, size))
	}
	return &Sender{UDP: u, via: via}, nil
}

// Send implements Link.
func (s *Sender) Send(frames []frame.Frame, errs []error) {
	if all := s.currentDetours(); len(all) > 0 {
		s.sendAround(all, frames, errs)
	} else {
		s.sendRouted(frames, errs)
	}
}

func (s *Sender) currentDetours() detours {
	if all := s.detours.Load(); all != nil {
		return *all
	}
	return nil
}

func (s *Sender) sendRouted(frames []frame.Frame, errs []error) {
	for i := range frames {
		info, source := unsafe.Pointer(&s.out.controls[i][unix.CmsgLen(0)]), frames[i].Local.Addr()
		if s.ipv4 {
			(*unix.Inet4Pktinfo)(info).Spec_dst = source.As4()
		} else {
			(*unix.Inet6Pktinfo)(info).Addr = source.As16()
		}
	}
	s.UDP.Send(frames, errs)
}

// Track implements Link. It needs no Untrack: a neighbour that nothing is sent to causes no traffic.
func (s *Sender) Track(neighbour netip.Addr) {
	if s.watcher != nil {
		s.watcher.add(senderNeighbour{neighbour, s})
	}
}

// Close releases the sender.
func (s *Sender) Close() error {
	if s.watcher != nil {
		s.watcher.remove(s)
	}
	return s.UDP.Close()
}

// Receive implements Link.
func (*Sender) Receive() []frame.Frame { return nil }

// Overflows implements Link. The kernel's count is of what the filter refused.
func (*Sender) Overflows() uint64 { return 0 }
