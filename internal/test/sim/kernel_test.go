package sim

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
)

// This file models the kernel engine. It goes on through a stall of its node, and ends with the process.

const withEngine = "engine: auto"

// hostFor returns a host with a kernel engine if the setup asks for one, or the world does.
func (n *simNode) hostFor() node.Host {
	if !strings.Contains(n.setup.top, withEngine) {
		return n
	}
	n.kernel = &kernel{node: n}
	return engineHost{n}
}

// onEngine returns s as the nodes of this world run it.
func (w *world) onEngine(s setup) setup {
	if w.inKernel && !strings.Contains(s.top, withEngine) {
		s.top += "\n" + withEngine
	}
	return s
}

type engineHost struct{ *simNode }

func (h engineHost) OpenEngine(steady.Owner) (node.Kernel, error) { return h.kernel, nil }
func (engineHost) FindOrphans(steady.Owner) node.Orphans          { return nil }

func (h engineHost) OpenEthernet(name string, own []netip.Addr) (link.Link, error) {
	l, err := h.simNode.OpenEthernet(name, own)
	h.kernel.ethernet = h.kernel.hook(l)
	return framedLink{h.kernel.ethernet}, err
}

func (h engineHost) ListenUDP(local netip.AddrPort, p frame.Protocol) (link.Link, error) {
	l, err := h.simNode.ListenUDP(local, p)
	if p == frame.RoutedBFD {
		l = routedLink{h.kernel.hook(l)}
	}
	return l, err
}

func (h engineHost) ListenBFD(endpoints []netip.AddrPort, log *zap.Logger) ([]link.Link, error) {
	links, err := h.simNode.ListenBFD(endpoints, log)
	for _, l := range links {
		h.kernel.hook(l)
	}
	return links, err
}

func (h engineHost) OpenSender(is4 bool, via link.Interface) (link.Link, error) {
	l, err := h.simNode.OpenSender(is4, via)
	return routedLink{l.(*memoryLink)}, err
}

type framedLink struct{ *memoryLink }

func (framedLink) Index() int { return interfaces["eth0"].Index }

func (l framedLink) Exit(peer netip.AddrPort, mac path.MAC) (link.Exit, error) {
	if peer.IsValid() {
		address := peer.Addr().As16()
		mac = path.MAC(address[10:])
	}
	return link.Exit{Kind: link.Framed, Interface: l.Index(), To: mac}, nil
}

type routedLink struct{ *memoryLink }

func (l routedLink) Exit(netip.AddrPort, path.MAC) (link.Exit, error) {
	return link.Exit{Kind: link.Routed, Local: l.address}, nil
}

// A kernel is the twin of a steady.Engine.
type kernel struct {
	node     *simNode
	ethernet *memoryLink
	slots    []*kernelSlot // nil where free
	lease    time.Duration
	leaseEnd bfd.Instant
	taken    int // packets that the loop never saw
	load     float64
}

type kernelSlot struct {
	discriminators []byte // as the peer sends them
	exit           link.Exit
	detect         time.Duration
	seenAt         bfd.Instant
	forms          [2]kernelForm
	senders        [2]kernelSender
	progress       bfd.Progress
}

type kernelForm struct {
	index int
	frame []byte
}

type kernelSender struct {
	packet
	bfd.Schedule
	timer timer.Timer
}

func (k *kernel) now() bfd.Instant { return bfd.Instant(k.node.world.now.Sub(epoch)) }

func (k *kernel) runs() bool {
	return k.now() <= k.leaseEnd && slices.Contains(k.node.world.nodes, k.node)
}

func (k *kernel) isSilent(s *kernelSlot) bool {
	s.progress.Silent = s.progress.Silent || s.detect != 0 && k.now() > s.seenAt.Add(s.detect)
	return s.progress.Silent
}

func (k *kernel) hook(hooked link.Link) *memoryLink {
	l := hooked.(*memoryLink)
	arrive := l.arrive
	l.arrive = func(p packet) {
		if !k.hear(&p) {
			arrive(p)
		}
	}
	return l
}

func (k *kernel) hear(p *packet) bool {
	i := slices.IndexFunc(k.slots, func(s *kernelSlot) bool {
		if s == nil {
			return false
		}
		at := bytes.Index(p.Data, s.discriminators)
		return at >= 4 && bfd.State(p.Data[at-3]>>6) == bfd.Up
	})
	if i < 0 || !k.runs() || k.isSilent(k.slots[i]) {
		return false
	}
	s, data := k.slots[i], p.Data
	s.seenAt = k.now()
	if p.Peer.Port() != 0 {
		var t frame.Template
		t.Reset(&frame.Headers{Src: p.from, Dst: p.Peer, TTL: cmp.Or(p.TTL, 255)})
		data = t.Fill(data)
	}
	index := cmp.Or(p.Interface, interfaces["eth0"].Index)
	if !slices.ContainsFunc(s.forms[:], func(f kernelForm) bool { return f.index == index && bytes.HasPrefix(data, f.frame) }) {
		return false
	}
	s.progress.HeardAt = k.now()
	s.progress.Received++
	k.taken++
	return true
}

func (k *kernel) Put(at steady.Slot, session *steady.Session, _ bfd.Instant) (steady.Slot, steady.Refusal) {
	if at == 0 {
		if !slices.Contains(k.slots, nil) {
			k.slots = append(k.slots, nil)
		}
		at = steady.Slot(1 + slices.Index(k.slots, nil))
		k.slots[at-1] = &kernelSlot{exit: session.Exit}
	}
	s := k.slots[at-1]
	s.discriminators = slices.Concat(session.Packet[8:12], session.Packet[4:8])
	s.detect, s.seenAt = session.DetectTime, max(s.seenAt, session.HeardAt)
	for channel, when := range [...]bfd.Schedule{session.Control, session.CV} {
		tx := &s.senders[channel]
		tx.Frame = frame.Frame{Data: bytes.Clone(session.Frames[channel]), Protocol: session.Protocol, Peer: session.To, MAC: s.exit.To}
		if s.exit.Kind != link.Framed {
			tx.Data, tx.Protocol, tx.from = bytes.Clone(session.Packet), frame.RoutedBFD, session.From
		}
		tx.Schedule = when
		k.schedule(s, channel)
	}
	return at, steady.NotAsked
}

func (k *kernel) schedule(s *kernelSlot, channel int) {
	w, tx := k.node.world, &s.senders[channel]
	if w.timers.Stop(&tx.timer); tx.Next == bfd.Never {
		return
	}
	w.timers.Set(&tx.timer, epoch.Add(time.Duration(tx.Next)), func() {
		if !k.runs() || k.isSilent(s) {
			return
		}
		if s.exit.Kind == link.Framed {
			_ = k.ethernet.SendOne(tx.Frame, link.Options{}) // the kernel tells nobody
		} else {
			w.send(tx.packet)
		}
		if s.progress.Sent++; channel == 0 {
			s.progress.SentAt = k.now()
		}
		tx.Next = k.now().Add(tx.Shortest + w.upTo(tx.Longest-tx.Shortest))
		k.schedule(s, channel)
	})
}

func (k *kernel) Progress(at steady.Slot) (bfd.Progress, steady.Refusal) {
	s := k.slots[at-1]
	p := s.progress
	p.NextCV = s.senders[1].Next
	s.progress.Sent, s.progress.Received = 0, 0
	return p, steady.NotAsked
}

func (k *kernel) Remove(at steady.Slot) {
	for i := range k.slots[at-1].senders {
		k.node.world.timers.Stop(&k.slots[at-1].senders[i].timer)
	}
	k.slots[at-1] = nil
}

func (k *kernel) Expect(at steady.Slot, a *steady.Arrival) {
	channel := 1
	if !a.CV {
		channel = 0
		k.Forget(at)
	}
	k.slots[at-1].forms[channel] = kernelForm{a.Interface, bytes.Clone(a.Frame)}
}

// Tend leaves the loop's wake-ups to its sessions, each of which has several in a lease.
func (k *kernel) Tend(now bfd.Instant) bfd.Instant {
	k.leaseEnd = now.Add(k.lease)
	return bfd.Never
}

func (k *kernel) Leaves(at steady.Slot, exit link.Exit) bool { return k.slots[at-1].exit == exit }
func (k *kernel) Forget(at steady.Slot)                      { k.slots[at-1].forms = [2]kernelForm{} }
func (k *kernel) SetLease(d time.Duration)                   { k.lease = d }
func (*kernel) Hears(*steady.Arrival) (bool, steady.Refusal) { return true, steady.NotAsked }
func (k *kernel) Load() float64                              { return k.load }
func (*kernel) Attach(...int)                                {}

// held counts the slots in use. A node without the engine has none.
func (k *kernel) held() int {
	if k == nil {
		return 0
	}
	return len(slices.DeleteFunc(slices.Clone(k.slots), func(s *kernelSlot) bool { return s == nil }))
}
