package testnode

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/daemon/restart"
	"github.com/lspoam/lspoam/internal/dataplane/bpf"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/nexthop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/mpls"
)

// A Host is a node.Host and a restart.Host.
type Host struct {
	Kernel Kernel
	// Sent holds every frame that the node has sent.
	Sent []frame.Frame
	Boot string

	net     *Net
	address netip.Addr
	loop    *loop.Loop
	loopDue bfd.Instant
}

// Now implements node.Host.
func (h *Host) Now() bfd.Instant { return bfd.Instant(h.net.now.Sub(epoch)) }

// Wake steps the loop at once.
func (h *Host) Wake() {
	if h.loop != nil {
		h.loopDue, _ = h.loop.Step()
	}
}

// Time implements node.Host.
func (h *Host) Time() time.Time { return h.net.now }

// TAI implements node.Host.
func (*Host) TAI() time.Duration { return 0 }

// Random gives the same numbers in every run.
func (h *Host) Random() rand.Source {
	h.net.seeds++
	return rand.NewPCG(h.net.seeds, 0)
}

// OpenEthernet implements node.Host.
func (h *Host) OpenEthernet(string, []netip.Addr) (link.Link, error) {
	return h.listen(netip.AddrPortFrom(h.address, 0), 0), nil
}

// ListenUDP implements node.Host.
func (h *Host) ListenUDP(local netip.AddrPort, p frame.Protocol) (link.Link, error) {
	return h.listen(netip.AddrPortFrom(local.Addr(), cmp.Or(local.Port(), path.FirstDynamicPort)), p), nil
}

// ListenBFD opens nothing, so a session needs a bidirectional path.
func (*Host) ListenBFD([]netip.AddrPort, *zap.Logger) ([]link.Link, error) { return nil, nil }

// OpenSender fails, since there are no IP peers here.
func (*Host) OpenSender(bool, link.Interface) (link.Link, error) { return nil, errors.ErrUnsupported }

// CloseLink implements node.Host.
func (*Host) CloseLink(link.Link) {}

// Interfaces implements node.Host.
func (h *Host) Interfaces() *link.Interfaces {
	return &link.Interfaces{Named: map[string]link.Interface{"eth0": {Index: 2, Up: true}}, Holding: map[netip.Addr]string{h.address: "eth0"}}
}

// OpenPlane implements node.Host.
func (h *Host) OpenPlane() bpf.Plane { return kernelPlane{&h.Kernel} }

// Moment implements restart.Host.
func (h *Host) Moment() restart.Moment {
	return restart.Moment{Boot: h.Boot, Uptime: time.Duration(h.Now())}
}

// Sleep runs the whole network.
func (h *Host) Sleep(d time.Duration) { h.net.Run(d) }

// Do calls f at once, unless ctx has ended.
func (*Host) Do(ctx context.Context, f func()) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	f()
	return nil
}

type memoryLink struct {
	host     *Host
	address  netip.AddrPort
	protocol frame.Protocol // zero on Ethernet
	inbox    []frame.Frame
}

func (h *Host) listen(address netip.AddrPort, p frame.Protocol) link.Link {
	h.net.links[address] = &memoryLink{host: h, address: address, protocol: p}
	return h.net.links[address]
}

func (l *memoryLink) Receive() []frame.Frame {
	n := min(len(l.inbox), link.BatchSize)
	batch := l.inbox[:n]
	l.inbox = l.inbox[n:]
	return batch
}

func (l *memoryLink) Send(frames []frame.Frame, errs []error) {
	for i, f := range frames {
		errs[i] = l.SendOne(f, link.Options{})
	}
}

func (l *memoryLink) SendOne(f frame.Frame, _ link.Options) error {
	w := l.host.net
	f.Data = bytes.Clone(f.Data)
	l.host.Sent = append(l.host.Sent, f)
	if to := w.links[f.Peer]; to != nil && !w.Cut {
		w.Clock.After(new(timer.Timer), w.Delay, func() {
			to.inbox = append(to.inbox, frame.Frame{Data: f.Data, Protocol: cmp.Or(to.protocol, f.Protocol), Peer: l.address, Arrived: w.now.UnixNano()})
		})
	}
	return nil
}

func (l *memoryLink) Port() uint16     { return l.address.Port() }
func (*memoryLink) Track(netip.Addr)   {}
func (*memoryLink) Untrack(netip.Addr) {}
func (*memoryLink) Overflows() uint64  { return 0 }

// ErrRefused is the error for a path with the label Kernel.Refuses.
var ErrRefused = errors.New("the kernel has no room")

// A Kernel records the paths that it is given. It counts no traffic.
type Kernel struct {
	Paths map[string]*path.Path
	// Refuses is an incoming label, or zero for none.
	Refuses mpls.Label
}

type kernelPlane struct{ *Kernel }

func (k kernelPlane) Add(p *path.Path) error {
	if k.Refuses != 0 && p.In != nil && p.In.Label == k.Refuses {
		return ErrRefused
	}
	k.Paths[p.Name] = p
	return nil
}

func (k kernelPlane) Remove(p *path.Path)                     { delete(k.Paths, p.Name) }
func (kernelPlane) Prepare() error                            { return nil }
func (kernelPlane) SetLinks(map[string]int) error             { return nil }
func (kernelPlane) Watch(*path.Path) error                    { return errors.ErrUnsupported }
func (kernelPlane) Arrived(*path.Path, []byte) (uint64, bool) { return 0, false }
func (kernelPlane) Departed(*path.Path, []byte) bool          { return false }
func (kernelPlane) BlockOutgoing(*path.Path, bool) error      { return nil }
func (kernelPlane) Block(*path.Path, bool) error              { return nil }

// OpenNexthops implements node.Host.
func (*Host) OpenNexthops(nexthop.Reporter) (nexthop.Table, error) { return nil, errors.ErrUnsupported }
