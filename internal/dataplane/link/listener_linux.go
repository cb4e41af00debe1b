package link

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
)

// maxStaleBatches keeps a flood from holding up the start.
const maxStaleBatches = 16

// ErrCannotTap means that the process lacks the privilege for TapBFD.
var ErrCannotTap = errors.New("sharing the BFD ports needs the privilege CAP_NET_RAW")

// A Listener receives routed BFD, with the address, the interface and the TTL that
// each packet came with. It is not for sending.
type Listener struct {
	*UDP
	widened bool
}

// TapBFD listens on ports 3784 and 4784 without holding them. Its raw socket gets a
// copy of each packet that has passed the firewall, so another program can bind the
// ports, before or after, and miss nothing.
func TapBFD(local netip.Addr) (*Listener, error) {
	u := &UDP{protocol: frame.TappedBFD, local: netip.AddrPortFrom(local, 0), ipv4: local.Is4()}
	family := unix.AF_INET6
	if u.ipv4 {
		family = unix.AF_INET
	}
	if err := u.open(family, unix.SOCK_RAW, unix.IPPROTO_UDP); errors.Is(err, unix.EPERM) {
		return nil, ErrCannotTap
	} else if err != nil {
		return nil, fmt.Errorf("cannot open a raw socket for %v: %w", local, err)
	}
	l, err := newListener(u, u.attachFilter(bfdPortFilter(u.ipv4)))
	if err != nil {
		return nil, err
	}
	// This only spares the filter and the loop some work, so a kernel may refuse it.
	_ = u.setFreeBind(1)
	_ = unix.Bind(u.fd, toSockaddr(u.local))
	// A raw socket receives from the moment it is opened, without the filter.
	l.Discard()
	return l, nil
}

// Discard drops the packets that have arrived so far. It is for a listener that the loop does not read yet.
func (l *Listener) Discard() {
	for range maxStaleBatches {
		if len(l.Receive()) < BatchSize {
			break
		}
	}
}

// Cover makes a tap receive what is sent to local too, if that is of its IP version.
func (l *Listener) Cover(local netip.Addr) (covered bool) {
	if local.Is4() != l.ipv4 {
		return false
	}
	if local != l.local.Addr() && !l.widened {
		anywhere := map[bool]netip.Addr{true: netip.IPv4Unspecified(), false: netip.IPv6Unspecified()}[l.ipv4]
		l.widened = unix.Bind(l.fd, toSockaddr(netip.AddrPortFrom(anywhere, 0))) == nil
	}
	return true
}

// BindBFD listens on one port by holding it, which needs no privilege. The zone of a
// link-local address is its interface's index.
func BindBFD(local netip.AddrPort) (*Listener, error) {
	u, err := ListenUDP(local, frame.RoutedBFD)
	if errors.Is(err, ErrPortInUse) {
		return nil, fmt.Errorf("UDP port %v is already in use, and %w; run as root, or grant it with `setcap cap_net_raw,cap_net_admin+ep`", local, ErrCannotTap)
	} else if err != nil {
		return nil, err
	}
	return newListener(u, nil)
}

// newListener closes u if it fails, or if preparing it has.
func newListener(u *UDP, err error) (*Listener, error) {
	level, options := unix.IPPROTO_IPV6, [...]int{unix.IPV6_RECVPKTINFO, unix.IPV6_RECVHOPLIMIT}
	if u.ipv4 {
		level, options = unix.IPPROTO_IP, [...]int{unix.IP_PKTINFO, unix.IP_RECVTTL}
	}
	for _, option := range options {
		err = errors.Join(err, unix.SetsockoptInt(u.fd, level, option, 1))
	}
	if err != nil {
		_ = u.Close()
		return nil, fmt.Errorf("cannot listen for BFD on %v: %w", u.local.Addr(), err)
	}
	const sizeofTTL = 4
	for i := range BatchSize {
		u.in.controls[i] = make([]byte, unix.CmsgSpace(unix.SizeofInet6Pktinfo)+unix.CmsgSpace(sizeofTTL))
		u.in.setControl(i)
	}
	return &Listener{UDP: u}, nil
}

// bfdPortFilter returns a program for a raw socket, which sees an IPv4 header but
// no IPv6 header.
func bfdPortFilter(ipv4Header bool) []bpf.Instruction {
	a := &assembler{waiting: make(map[target][]int)}
	a.do(bpf.LoadConstant{Dst: bpf.RegX})
	if ipv4Header {
		a.do(bpf.LoadMemShift{})
	}
	a.do(load(2, 2))
	a.jumpIf(bpf.JumpEqual, bfd.PortSingleHop, toPass)
	a.jumpIf(bpf.JumpEqual, bfd.PortMultihop, toPass)
	a.do(bpf.RetConstant{})
	a.here(toPass)
	a.do(bpf.RetConstant{Val: math.MaxUint16})
	return a.program
}

// Receive implements Link.
func (l *Listener) Receive() []frame.Frame {
	frames := l.UDP.Receive()
	for i := range frames {
		l.describe(&frames[i], l.in.controls[i][:l.in.headers[i].Controllen])
		l.in.setControl(i)
	}
	return frames
}

// describe reads the control messages that came with a frame.
func (l *Listener) describe(f *frame.Frame, control []byte) {
	var local netip.Addr
	for f.TTL, f.Interface = 0, 0; len(control) >= unix.SizeofCmsghdr; {
		h, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		control = rest
		switch h.Type {
		case unix.IP_TTL, unix.IPV6_HOPLIMIT:
			f.TTL = uint8(binary.NativeEndian.Uint32(data))
		case unix.IP_PKTINFO:
			info := (*unix.Inet4Pktinfo)(unsafe.Pointer(&data[0]))
			local, f.Interface = netip.AddrFrom4(info.Addr), int(info.Ifindex)
		case unix.IPV6_PKTINFO:
			info := (*unix.Inet6Pktinfo)(unsafe.Pointer(&data[0]))
			local, f.Interface = netip.AddrFrom16(info.Addr), int(info.Ifindex)
		}
	}
	f.Local = netip.AddrPortFrom(local, l.local.Port())
}
