package link

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
)

const (
	loopbackIndex = 1
	// noDevice is an index that no device has. A socket that is bound to it sends and receives nothing.
	noDevice = math.MaxInt32
)

var errVRFPrivilege = errors.New("a VRF needs the privilege CAP_NET_RAW; run as root, or grant it with `setcap cap_net_raw,cap_net_admin+ep`")

// vrfsByInterface maps the index of each VRF device, and of each interface in it, to the device's index.
func vrfsByInterface(links []netlink.Link) map[int]int {
	vrfs := make(map[int]int)
	for _, l := range links {
		if _, isVRF := l.(*netlink.Vrf); isVRF {
			vrfs[l.Attrs().Index] = l.Attrs().Index
		}
	}
	for _, l := range links {
		if master := l.Attrs().MasterIndex; master != 0 && vrfs[master] == master {
			vrfs[l.Attrs().Index] = master
		}
	}
	return vrfs
}

func (s *socket) bindToDevice(index int) error {
	return unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, index)
}

// JoinVRF has the socket send and receive only in the VRF of that device. If the device does
// not exist, the socket is silent until the next call.
func (u *UDP) JoinVRF(device Interface) error {
	u.inVRF.Store(true)
	err := u.bindToDevice(cmp.Or(device.Index, noDevice))
	if errors.Is(err, unix.EPERM) {
		return errVRFPrivilege
	} else if err != nil {
		return fmt.Errorf("cannot bind a socket to the VRF: %w", err)
	}
	return nil
}

// ListenUDPInVRF is ListenUDP in the VRF of that device. The port stays free in other VRFs.
func ListenUDPInVRF(device Interface, local netip.AddrPort, p frame.Protocol) (*UDP, error) {
	// IPv6 takes a port only on a device that exists, so the loopback stands in for a moment.
	u, err := listenUDP(local, p, cmp.Or(device.Index, loopbackIndex))
	if err != nil {
		return nil, err
	}
	if err := u.JoinVRF(device); err != nil {
		_ = u.Close()
		return nil, err
	}
	return u, nil
}

// OpenVRF returns a tap for all addresses of one IP version in the VRF of that device, and a
// sender that follows the VRF's routing table.
func OpenVRF(device Interface, ipv6 bool) (*Listener, *Sender, error) {
	anywhere := netip.IPv4Unspecified()
	if ipv6 {
		anywhere = netip.IPv6Unspecified()
	}
	tap, err := TapBFD(anywhere)
	if errors.Is(err, ErrCannotTap) {
		return nil, nil, errVRFPrivilege
	} else if err != nil {
		return nil, nil, err
	}
	sender, err := OpenSender(ipv6, Interface{})
	if err != nil {
		_ = tap.Close()
		return nil, nil, err
	}
	if err := cmp.Or(tap.JoinVRF(device), sender.JoinVRF(device)); err != nil {
		_, _ = tap.Close(), sender.Close()
		return nil, nil, err
	}
	tap.Discard()
	return tap, sender, nil
}

// IsIPv6 reports the listener's IP version.
func (l *Listener) IsIPv6() bool { return !l.ipv4 }

// IgnoreVRFs has a tap receive nothing from the VRFs whose devices have those indexes. A raw socket
// that is in no VRF gets the packets of all, unless net.ipv4.raw_l3mdev_accept is 0.
func (l *Listener) IgnoreVRFs(indexes []int) error {
	// By the time that a socket gets a packet, the kernel has made the VRF its device.
	program := []bpf.Instruction{bpf.LoadExtension{Num: bpf.ExtInterfaceIndex}}
	for _, index := range indexes {
		program = append(program, bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(index), SkipFalse: 1}, bpf.RetConstant{})
	}
	if err := l.attachFilter(append(program, bfdPortFilter(l.ipv4)...)); err != nil {
		return fmt.Errorf("cannot keep the BFD packets of %d VRFs out of the default VRF: %w", len(indexes), err)
	}
	return nil
}
