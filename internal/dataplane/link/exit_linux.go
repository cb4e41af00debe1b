package link

import (
	"net/netip"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/path"
)

// Exit implements Exiter.
func (e *Ethernet) Exit(peer netip.AddrPort, mac path.MAC) (Exit, error) {
	on := e.on.Load()
	to, err := e.destination(on, &frame.Frame{Peer: peer, MAC: mac})
	if err != nil || on.Headerless {
		return Exit{}, err
	}
	return Exit{Kind: Framed, Interface: on.Index, From: on.MAC, To: path.MAC(to[:macLen])}, nil
}

// Exit implements Exiter.
func (u *UDP) Exit(netip.AddrPort, path.MAC) (Exit, error) {
	if u.protocol != frame.RoutedBFD || u.inVRF.Load() {
		return Exit{}, nil
	}
	return Exit{Kind: Routed, Local: u.local}, nil
}

// Exit implements Exiter.
func (s *Sender) Exit(peer netip.AddrPort, mac path.MAC) (Exit, error) {
	switch {
	case s.via.Index == 0:
		return s.UDP.Exit(peer, mac)
	case s.via.Headerless, s.via.Index == loopbackIndex:
		return Exit{}, nil
	default:
		return Exit{Kind: ToNeighbour, Interface: s.via.Index, Local: s.local}, nil
	}
}

// Index returns that of the link's interface, or zero.
func (e *Ethernet) Index() int { return e.on.Load().Index }

// ReplaceFilter gives the link the eBPF socket filter that convert makes of its own, and returns as a
// descriptor. It is for a link that is on no interface yet.
func (e *Ethernet) ReplaceFilter(convert func([]bpf.Instruction) (fd int, _ error)) (err error) {
	e.program, err = convert(e.filter)
	return err
}

func (e *Ethernet) attachOAMFilter() error {
	if e.program != 0 {
		return unix.SetsockoptInt(e.fd, unix.SOL_SOCKET, unix.SO_ATTACH_BPF, e.program)
	}
	return e.attachFilter(e.filter)
}
