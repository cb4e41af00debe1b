package link

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
)

// An Ethernet link is a packet socket on one interface. The kernel adds and
// strips the Ethernet header, so a change of our own address needs no care.
type Ethernet struct {
	socket
	ring ring
	*neighbours
}

var etherTypes = [...]uint16{frame.MPLS: unix.ETH_P_MPLS_UC, frame.IPv4: unix.ETH_P_IP, frame.IPv6: unix.ETH_P_IPV6}

// OpenEthernet opens a link for the named interface, which it is on from the first call
// of Follow. own holds the node's addresses, to which labelled OAM may be sent.
func OpenEthernet(name string, own []netip.Addr) (*Ethernet, error) {
	e := &Ethernet{}
	if err := e.open(unix.AF_PACKET, unix.SOCK_DGRAM, 0); errors.Is(err, unix.EPERM) {
		return nil, fmt.Errorf("interface %s needs the privilege CAP_NET_RAW; run as root, grant it with `setcap cap_net_raw+ep`, or use a udp link", name)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open a packet socket for %s: %w", name, err)
	}
	if err := e.attach(own); err != nil {
		e.ring.close()
		_ = e.socket.Close()
		return nil, fmt.Errorf("cannot listen on %s: %w", name, err)
	}
	e.neighbours = watchNeighbours()
	return e, nil
}

func (e *Ethernet) attach(own []netip.Addr) error {
	if err := errors.Join(e.attachFilter(oamFilter(own)), e.ring.open(e.fd)); err != nil {
		return err
	}
	// This spares a clone of each outgoing frame. Before Linux 4.20 the filter drops them.
	_ = unix.SetsockoptInt(e.fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
	return nil
}

// Follow implements Follower. The kernel takes a socket off an interface that is deleted.
func (e *Ethernet) Follow(iface Interface) (err error) {
	if iface.Index != 0 && iface.Index != e.index() {
		err = unix.Bind(e.fd, &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_ALL), Ifindex: iface.Index})
	}
	e.moveTo(iface.Index)
	return err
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
	for i := range frames {
		if i == 0 || frames[i].Peer != frames[i-1].Peer || frames[i].MAC != frames[i-1].MAC {
			mac, err = e.destination(&frames[i])
		}
		errs[i] = err
		*e.out.names[i].linkLayer() = unix.RawSockaddrLinklayer{
			Family: unix.AF_PACKET, Protocol: networkOrder(etherTypes[frames[i].Protocol]),
			Ifindex: int32(e.index()), Halen: macLen, Addr: mac,
		}
	}
	e.send(frames, errs)
}

func (e *Ethernet) destination(f *frame.Frame) (mac hardwareAddr, err error) {
	if e.index() == 0 {
		return mac, ErrNoInterface
	}
	if f.Peer.IsValid() {
		return e.lookup(f.Peer.Addr())
	}
	copy(mac[:], f.MAC[:])
	return mac, nil
}

// SendOne implements Link. The frame has its own IP header, so it needs no options.
func (e *Ethernet) SendOne(f frame.Frame, _ Options) error {
	mac, err := e.destination(&f)
	if err != nil {
		return err
	}
	return unix.Sendto(e.fd, f.Data, 0, &unix.SockaddrLinklayer{
		Protocol: networkOrder(etherTypes[f.Protocol]), Ifindex: e.index(), Halen: macLen, Addr: mac,
	})
}

// Port implements Link.
func (*Ethernet) Port() uint16 { return 0 }

// Close releases the link.
func (e *Ethernet) Close() error {
	e.stop()
	e.ring.close()
	return e.socket.Close()
}
