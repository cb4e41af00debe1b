package node

import (
	cryptorand "crypto/rand"
	"io"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/bpf"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/nexthop"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
)

// A System is the real Host.
type System struct {
	*loop.SystemClock
	// Watcher is for the caller to run.
	Watcher *link.Watcher

	interfaces *link.Interfaces
	links      []socketLink
	others     []io.Closer
	loopback   loopbackFilter
	kernel     *bpf.Kernel
	detours    link.DetourWatcher
	steady     *steady.Engine // nil unless it was opened
	// HandsOver has Close leave the kernel engine running for the next process.
	HandsOver bool
	listening
	vrfSockets
}

// NewSystem returns a host with no links open.
func NewSystem() (_ *System, err error) {
	s := &System{kernel: bpf.NewKernel(), listening: listening{bound: make(map[netip.AddrPort]bool)}}
	if s.SystemClock, err = loop.NewSystemClock(); err != nil {
		return nil, err
	}
	if s.Watcher, s.interfaces, err = link.WatchInterfaces(); err != nil {
		_ = s.SystemClock.Close()
		return nil, err
	}
	return s, nil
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
	if s.steady != nil { // a session must stay on its equal-cost branch as it goes to the kernel, which sets no flow label
		_ = unix.SetsockoptInt(l.FD(), unix.IPPROTO_IPV6, unix.IPV6_AUTOFLOWLABEL, 0) // it may be no IPv6 socket
	}
	s.Watch(l.FD())
	s.links = append(s.links, l)
	return l, nil
}

// OpenEthernet implements Host.
func (s *System) OpenEthernet(name string, own []netip.Addr) (link.Link, error) {
	e, err := link.OpenEthernet(name, own)
	if err == nil && s.steady != nil {
		if err = e.ReplaceFilter(s.steady.Sift); err != nil {
			_ = e.Close()
		}
	}
	return s.adopt(e, err)
}

// ListenUDP implements Host.
func (s *System) ListenUDP(local netip.AddrPort, p frame.Protocol) (link.Link, error) {
	return s.adopt(link.ListenUDP(local, p))
}

// Interfaces implements Host.
func (s *System) Interfaces() *link.Interfaces { return s.interfaces }

// OpenSender implements Host.
func (s *System) OpenSender(ipv6 bool, via link.Interface) (link.Link, error) {
	sender, err := link.OpenSender(ipv6, via)
	if err == nil {
		s.detours.Guard(sender)
	}
	return s.adopt(sender, err)
}

// CloseLink implements Host.
func (s *System) CloseLink(l link.Link) {
	i := slices.IndexFunc(s.links, func(other socketLink) bool { return other == l })
	delete(s.inVRF, l)
	s.Unwatch(s.links[i].FD())
	_ = s.links[i].Close()
	s.links = slices.Delete(s.links, i, i+1)
}

// OpenPlane implements Host.
func (s *System) OpenPlane() bpf.Plane { return s.kernel }

// OpenNexthops implements Host.
func (s *System) OpenNexthops(report nexthop.Reporter) (nexthop.Table, error) {
	table, err := nexthop.Open(report)
	if err != nil {
		return nil, err
	}
	s.others = append(s.others, table)
	return table, nil
}

// Close closes all that was opened, once the node has stopped. The kernel waits some
// milliseconds for each packet socket, so they are closed together.
func (s *System) Close() {
	s.kernel.Close()
	s.loopback.close()
	var closing sync.WaitGroup
	if s.steady != nil {
		closing.Go(func() { s.steady.Close(s.HandsOver) })
	}
	for _, l := range s.links {
		closing.Go(func() { _ = l.Close() })
	}
	for _, c := range append(s.others, &s.detours, s.Watcher, s.SystemClock) {
		_ = c.Close()
	}
	closing.Wait()
}
