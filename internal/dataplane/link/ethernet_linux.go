package link

import (
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
)

// An Ethernet link is a packet socket on one interface. The kernel adds and
// strips the Ethernet header, so a change of our own address needs no care. It does the
// same with a tunnel's headers, so the interface may be a headerless one too.
type Ethernet struct {
	socket
	ring ring
	*neighbours
	filter  []bpf.Instruction
	program int                       // the descriptor of an eBPF filter in its place, or zero
	on      atomic.Pointer[Interface] // never nil
	plain   plainSocket
}

// mplsTPGroup stands in for the next hop's address on a point-to-point link (RFC 7213 section 2).
var mplsTPGroup = hardwareAddr{0x01, 0x00, 0x5e, 0x90, 0x00, 0x00}

// OpenEthernet opens a link for the named interface, which it is on from the first call
// of Follow. own holds the node's addresses, to which labelled OAM may be sent.
func OpenEthernet(name string, own []netip.Addr) (*Ethernet, error) {
	e := &Ethernet{filter: oamFilter(own)}
	e.on.Store(new(Interface))
	if err := e.open(unix.AF_PACKET, unix.SOCK_DGRAM, 0); errors.Is(err, unix.EPERM) {
		return nil, fmt.Errorf("interface %s needs the privilege CAP_NET_RAW; run as root, grant it with `setcap cap_net_raw+ep`, or use a udp link", name)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open a packet socket for %s: %w", name, err)
	}
	if err := e.attach(); err != nil {
		e.ring.close()
		_ = e.socket.Close()
		return nil, fmt.Errorf("cannot listen on %s: %w", name, err)
	}
	e.neighbours = watchNeighbours()
	return e, nil
}

func (e *Ethernet) attach() error {
	if err := errors.Join(e.attachFilter(e.filter), e.ring.open(e.fd)); err != nil {
		return err
	}
	e.prioritize()
	// This spares a clone of each outgoing frame. Before Linux 4.20 the filter drops them.
	_ = unix.SetsockoptInt(e.fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
	return nil
}

// Follow implements Follower.
func (e *Ethernet) Follow(iface Interface) (err error) {
	if iface.Index != e.on.Load().Index || e.Detached() {
		err = e.listenOn(iface)
	}
	e.on.Store(&iface)
	if iface.Headerless { // it has no neighbours to resolve
		e.moveTo(0)
	} else {
		e.moveTo(iface.Index)
	}
	return err
}

func (e *Ethernet) listenOn(iface Interface) error {
	_ = e.setMembership(unix.PACKET_DROP_MEMBERSHIP, e.on.Load().Index) // a deleted interface has none
	if iface.Index == 0 {
		// A socket cannot be unbound, and its interface may live on under another name.
		return e.attachFilter([]bpf.Instruction{bpf.RetConstant{}})
	}
	err := unix.Bind(e.fd, &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_ALL), Ifindex: iface.Index})
	if err != nil {
		return err
	}
	if !iface.Headerless {
		err = e.setMembership(unix.PACKET_ADD_MEMBERSHIP, iface.Index)
	}
	return errors.Join(err, e.attachOAMFilter())
}

// setMembership has the network card pass frames to mplsTPGroup, or no longer.
func (e *Ethernet) setMembership(option, index int) error {
	return unix.SetsockoptPacketMreq(e.fd, unix.SOL_PACKET, option, &unix.PacketMreq{
		Ifindex: int32(index), Type: unix.PACKET_MR_MULTICAST, Alen: macLen, Address: mplsTPGroup,
	})
}

// Detached implements Follower.
func (e *Ethernet) Detached() bool {
	name, _ := unix.Getsockname(e.fd)
	bound, ok := name.(*unix.SockaddrLinklayer)
	index := e.on.Load().Index
	return ok && index != 0 && bound.Ifindex != index
}

func protocolOf(etherType uint16) frame.Protocol {
	switch etherType {
	case unix.ETH_P_IP:
		return frame.IPv4
	case unix.ETH_P_IPV6:
		return frame.IPv6
	default:
		return frame.MPLS
	}
}

// Send implements Link.
func (e *Ethernet) Send(frames []frame.Frame, errs []error) {
	var mac hardwareAddr
	var err error
	on := e.on.Load()
	for i := range frames {
		if i == 0 || frames[i].Peer != frames[i-1].Peer || frames[i].MAC != frames[i-1].MAC {
			mac, err = e.destination(on, &frames[i])
		}
		errs[i] = err
		e.out.names[i].setLinkLayer(on.Index, frames[i].Protocol, mac)
	}
	e.send(frames, errs)
}

func (e *Ethernet) destination(on *Interface, f *frame.Frame) (mac hardwareAddr, err error) {
	switch {
	case on.Index == 0:
		return mac, ErrNoInterface
	case on.Headerless: // whatever the next hop is, there is only the far end
		return mac, nil
	case f.Peer.IsValid():
		return e.lookup(f.Peer.Addr())
	}
	copy(mac[:], f.MAC[:])
	return mac, nil
}

// SendOne implements Link. The frame has its own IP header, so it needs no options.
func (e *Ethernet) SendOne(f frame.Frame, o Options) error {
	on := e.on.Load()
	mac, err := e.destination(on, &f)
	if err != nil {
		return err
	}
	var to sockaddr
	to.setLinkLayer(on.Index, f.Protocol, mac)
	return e.sendTo(f.Data, o, &to)
}

// Port implements Link.
func (*Ethernet) Port() uint16 { return 0 }

// Close releases the link.
func (e *Ethernet) Close() error {
	e.stop()
	e.plain.close()
	e.ring.close()
	return e.socket.Close()
}
