package node

import (
	cryptorand "crypto/rand"
	"io"
	"math/rand/v2"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane"
	"github.com/lspoam/lspoam/internal/frame"
	"github.com/lspoam/lspoam/internal/link"
	"github.com/lspoam/lspoam/internal/loop"
)

// A System is the real Host.
type System struct {
	*loop.SystemClock
	links  []io.Closer
	kernel *dataplane.Kernel
}

// NewSystem returns a host with no links open.
func NewSystem() (*System, error) {
	clock, err := loop.NewSystemClock()
	return &System{SystemClock: clock}, err
}

// Time implements Host.
func (*System) Time() time.Time { return time.Now() }

// TAI implements Host. It is zero unless a time daemon has told the kernel.
func (*System) TAI() time.Duration {
	var state unix.Timex
	_, _ = unix.Adjtimex(&state) // it only reads
	return time.Duration(state.Tai) * time.Second
}

// Random implements Host, with a source that cannot be predicted.
func (*System) Random() rand.Source {
	var seed [32]byte
	_, _ = cryptorand.Read(seed[:]) // it never fails
	return rand.NewChaCha8(seed)
}

type socketLink interface {
	link.Link
	io.Closer
	FD() int
}

func (s *System) adopt(l socketLink, err error) (link.Link, error) {
	if err != nil {
		return nil, err
	}
	s.Watch(l.FD())
	s.links = append(s.links, l)
	return l, nil
}

// OpenEthernet implements Host.
func (s *System) OpenEthernet(name string, own []netip.Addr) (link.Link, error) {
	return s.adopt(link.OpenEthernet(name, own))
}

// ListenUDP implements Host.
func (s *System) ListenUDP(local netip.AddrPort, p frame.Protocol) (link.Link, error) {
	return s.adopt(link.ListenUDP(local, p))
}

// FindInterface implements Host.
func (*System) FindInterface(name string, address netip.Addr) (link.Interface, error) {
	if name == "" {
		return link.InterfaceWith(address)
	}
	return link.InterfaceNamed(name)
}

// OpenSender implements Host.
func (s *System) OpenSender(ipv6 bool, via link.Interface) (link.Link, error) {
	return s.adopt(link.OpenSender(ipv6, via))
}

// OpenPlane implements Host.
func (s *System) OpenPlane(interfaces map[string]string) dataplane.Plane {
	s.kernel = dataplane.NewKernel(interfaces)
	return s.kernel
}

// Close closes all that was opened, once the node has stopped.
func (s *System) Close() {
	if s.kernel != nil {
		s.kernel.Close()
	}
	for _, l := range s.links {
		_ = l.Close()
	}
	_ = s.SystemClock.Close()
}
