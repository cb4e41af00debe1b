package link

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
)

// NetworkControl is the TOS byte of class selector 6.
const NetworkControl = 0xc0

// firstOwnPort lies above those that Linux gives out by itself. Ports are taken in order from
// there, so that a session keeps its source port through a restart.
const firstOwnPort = 61000

// ErrPortInUse means that another socket has the port.
var ErrPortInUse = errors.New("already in use")

// A UDP link is one UDP socket. It carries MPLS (RFC 7510), L2TPv3, or one kind
// of routed message. For L2TPv3 over IP it is a raw socket, and has no port.
type UDP struct {
	socket
	protocol  frame.Protocol
	local     netip.AddrPort
	ipv4      bool
	inVRF     atomic.Bool
	overflows filteredOverflows // of an L2TPv3 link
}

// ListenUDP opens a link on local. With port 0 it picks a dynamic port, unless the
// protocol needs none.
func ListenUDP(local netip.AddrPort, p frame.Protocol) (*UDP, error) { return listenUDP(local, p, 0) }

// listenUDP takes the port only on the device with that index, unless it is zero.
func listenUDP(local netip.AddrPort, p frame.Protocol, device int) (*UDP, error) {
	u := &UDP{protocol: p, local: local, ipv4: local.Addr().Is4()}
	family, level := unix.AF_INET6, unix.IPPROTO_IPV6
	options := map[int]int{unix.IPV6_V6ONLY: 1, unix.IPV6_UNICAST_HOPS: 255, unix.IPV6_TCLASS: NetworkControl}
	if u.ipv4 {
		family, level = unix.AF_INET, unix.IPPROTO_IP
		options = map[int]int{unix.IP_TTL: 255, unix.IP_TOS: NetworkControl}
	}
	kind, number := unix.SOCK_DGRAM, 0
	if p == frame.L2TPOverIP {
		kind, number = unix.SOCK_RAW, unix.IPPROTO_L2TP
	}
	if err := u.open(family, kind, number); errors.Is(err, unix.EPERM) && kind == unix.SOCK_RAW {
		return nil, errors.New("L2TPv3 over IP needs the privilege CAP_NET_RAW; run as root, grant it with `setcap cap_net_raw+ep`, or use l2tp_udp")
	} else if err != nil {
		return nil, fmt.Errorf("cannot open a UDP socket for %v: %w", local.Addr(), err)
	}
	var err error
	if kind == unix.SOCK_RAW {
		delete(options, unix.IPV6_V6ONLY) // which a raw socket is, and refuses to be told
	}
	for option, value := range options {
		err = errors.Join(err, unix.SetsockoptInt(u.fd, level, option, value))
	}
	u.prioritize()
	const udpHeaderLen, l2tpFlagsLen = 8, 4
	switch p {
	case frame.MPLS:
		err = errors.Join(err, u.stampArrivals())
	case frame.L2TPOverUDP:
		err = errors.Join(err, u.attachFilter(l2tpFilter(false, udpHeaderLen+l2tpFlagsLen)))
	case frame.L2TPOverIP:
		err = errors.Join(err, u.attachFilter(l2tpFilter(u.ipv4, 0)))
	}
	// The address may be added later or, if it is the node's and no path needs routing, never.
	err = errors.Join(err, u.setFreeBind(1))
	if device != 0 {
		err = errors.Join(err, u.bindToDevice(device))
	}
	if err == nil {
		err = u.bind()
	}
	if err != nil {
		_ = u.Close()
		return nil, explainBind(local, err)
	}
	return u, nil
}

func (u *UDP) setFreeBind(on int) error {
	if u.ipv4 {
		return unix.SetsockoptInt(u.fd, unix.IPPROTO_IP, unix.IP_FREEBIND, on)
	}
	return unix.SetsockoptInt(u.fd, unix.IPPROTO_IPV6, unix.IPV6_FREEBIND, on)
}

func (u *UDP) isRaw() bool { return u.protocol == frame.L2TPOverIP || u.protocol == frame.TappedBFD }

func (u *UDP) isL2TP() bool { return u.protocol == frame.L2TPOverUDP || u.protocol == frame.L2TPOverIP }

// Overflows implements Link.
func (u *UDP) Overflows() uint64 {
	if !u.isL2TP() {
		return u.socket.Overflows()
	}
	u.overflows.update(&u.socket)
	return u.overflows.total.Load()
}

// LocalAddr returns the address that the link listens on.
func (u *UDP) LocalAddr() netip.AddrPort { return u.local }

// Port implements Link.
func (u *UDP) Port() uint16 { return u.local.Port() }

func (u *UDP) bind() error {
	if u.local.Port() != 0 || u.protocol == frame.L2TPOverIP {
		return unix.Bind(u.fd, toSockaddr(u.local))
	}
	for port := uint16(firstOwnPort); ; port++ {
		u.local = netip.AddrPortFrom(u.local.Addr(), port)
		if err := unix.Bind(u.fd, toSockaddr(u.local)); !errors.Is(err, unix.EADDRINUSE) || port == math.MaxUint16 {
			return err
		}
	}
}

func explainBind(local netip.AddrPort, err error) error {
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return fmt.Errorf("UDP port %v is %w; stop the program that holds it (ss -ulpn names it), or use another address", local, ErrPortInUse)
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("UDP port %v needs CAP_NET_BIND_SERVICE; grant it, or use a port above 1023", local)
	default:
		return fmt.Errorf("cannot listen on UDP port %v: %w", local, err)
	}
}

func toSockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	address := &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
	if zone := a.Addr().Zone(); zone != "" {
		index, _ := strconv.Atoi(zone) // the kernel refuses a zero
		address.ZoneId = uint32(index)
	}
	return address
}

// Receive implements Link.
func (u *UDP) Receive() []frame.Frame {
	frames := u.receive()
	if len(frames) == BatchSize && u.isL2TP() {
		u.overflows.update(&u.socket)
	}
	for i := range frames {
		name := &u.in.names[i]
		sender := netip.AddrFrom16(name.Addr)
		if u.ipv4 {
			sender = netip.AddrFrom4(name.inet4().Addr)
			if data := frames[i].Data; u.isRaw() && data != nil { // the kernel has checked the header
				frames[i].Data = data[4*(data[0]&0xf):]
			}
		}
		frames[i].Protocol, frames[i].Peer = u.protocol, netip.AddrPortFrom(sender, networkOrder(name.Port))
	}
	return frames
}

// Send implements Link.
func (u *UDP) Send(frames []frame.Frame, errs []error) {
	for i := range frames {
		peer, name := frames[i].Peer, &u.out.names[i]
		if peer.Addr().Is4() {
			*name.inet4() = unix.RawSockaddrInet4{Family: unix.AF_INET, Port: networkOrder(peer.Port()), Addr: peer.Addr().As4()}
		} else {
			name.RawSockaddrInet6 = unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: networkOrder(peer.Port()), Addr: peer.Addr().As16()}
		}
		errs[i] = nil
	}
	u.send(frames, errs)
}

// SendOne implements Link. An IPv6 Router Alert needs CAP_NET_RAW. Without that
// the frame goes without it, as RFC 9570 prefers anyway.
func (u *UDP) SendOne(f frame.Frame, o Options) error {
	if o.DontFragment {
		if err := u.checkFits(f); err != nil {
			return err
		}
	}
	tos := binary.NativeEndian.AppendUint32(nil, uint32(o.TOS))
	control := controlMessage(unix.IPPROTO_IPV6, unix.IPV6_TCLASS, tos)
	alert := controlMessage(unix.IPPROTO_IPV6, unix.IPV6_HOPOPTS, frame.RouterAlertIPv6[:])
	if u.ipv4 {
		control = controlMessage(unix.IPPROTO_IP, unix.IP_TOS, tos)
		alert = controlMessage(unix.IPPROTO_IP, unix.IP_RETOPTS, frame.RouterAlertIPv4[:])
	}
	if o.TOS == NetworkControl && !o.WithTraffic {
		control = nil // the socket has that TOS, and giving it again would reset the priority
	}
	if o.RouterAlert {
		if err := unix.Sendmsg(u.fd, f.Data, slices.Concat(control, alert), toSockaddr(f.Peer), 0); !errors.Is(err, unix.EPERM) {
			return err
		}
	}
	return unix.Sendmsg(u.fd, f.Data, control, toSockaddr(f.Peer), 0)
}

func controlMessage(level, typ int32, data []byte) []byte {
	b := make([]byte, unix.CmsgSpace(len(data)))
	h := (*unix.Cmsghdr)(unsafe.Pointer(&b[0]))
	h.Level, h.Type = level, typ
	h.SetLen(unix.CmsgLen(len(data)))
	copy(b[unix.CmsgLen(0):], data)
	return b
}

// Track implements Link. The kernel resolves a UDP link's next hops by itself.
func (*UDP) Track(netip.Addr) {}

// Untrack implements Link.
func (*UDP) Untrack(netip.Addr) {}
