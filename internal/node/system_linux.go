package node

import (
	cryptorand "crypto/rand"
	"io"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/internal/frame"
	"github.com/lspoam/lspoam/internal/link"
	"github.com/lspoam/lspoam/internal/loop"
)

// A System is the real Host.
type System struct {
	*loop.SystemClock
	links []io.Closer
}

// NewSystem returns a host with no links open.
func NewSystem() (*System, error) {
	clock, err := loop.NewSystemClock()
	return &System{SystemClock: clock}, err
}

// Time implements Host.
func (*System) Time() time.Time { return time.Now() }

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

// Close closes the links and the clock, once the node has stopped.
func (s *System) Close() {
	for _, l := range s.links {
		_ = l.Close()
	}
	_ = s.SystemClock.Close()
}
