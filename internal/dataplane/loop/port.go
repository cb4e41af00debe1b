package loop

import (
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/model/drop"
)

// A Port is a link with the batch that waits to be sent on it.
type Port struct {
	// Name is empty for a socket of routed messages.
	Name string
	Link link.Link
	// Shared says that something else forwards what arrives here, so that a label
	// which is not ours is not an error.
	Shared bool
	// VRF is the one that a socket of routed messages is bound to.
	VRF VRF

	number  channel // from 1
	removed bool
	queued  int
	frames  [link.BatchSize]frame.Frame // each keeps its buffer from batch to batch
	senders [link.BatchSize]*wire
	errs    [link.BatchSize]error
}

// enqueue copies the frame, since a session may send twice in one batch. sender is
// nil for a reflector's answer.
func (r *Route) enqueue(sender *wire, t *frame.Template, packet []byte, drops *drop.Counters) {
	p := r.Port
	if p == nil || p.removed {
		drops.Count(drop.SendFailed)
		if sender != nil {
			sender.sendErr = link.ErrNoInterface
		}
		return
	}
	f := &p.frames[p.queued]
	f.Data = append(f.Data[:0], t.Fill(packet)...)
	f.Protocol, f.Local, f.Peer, f.MAC = t.Protocol(), netip.AddrPortFrom(r.From, 0), r.To, r.MAC
	p.senders[p.queued] = sender
	p.queued++
	if p.queued == link.BatchSize {
		p.flush(drops)
	}
}

func (p *Port) flush(drops *drop.Counters) {
	if p.queued == 0 {
		return
	}
	p.Link.Send(p.frames[:p.queued], p.errs[:p.queued])
	for i, w := range p.senders[:p.queued] {
		if w != nil {
			w.sendErr = p.errs[i]
		}
		if p.errs[i] != nil {
			drops.Count(drop.SendFailed)
		}
	}
	p.queued = 0
}

// AddPort has the loop read and send on p. It needs no running loop. One goroutine at a
// time may call it or RemovePort.
func (l *Loop) AddPort(p *Port) {
	l.portsMade++
	p.number = l.portsMade
	l.ports.Store(new(append(slices.Clone(*l.ports.Load()), p)))
}

// AddReflectorPort is AddPort for the socket of port 7784 on one of the node's addresses.
func (l *Loop) AddReflectorPort(p *Port, address netip.Addr) {
	l.AddPort(p)
	l.post(func() { l.reflectorPorts[address.Is4()] = p })
}

// RemovePort returns once the port's link may be closed.
func (l *Loop) RemovePort(p *Port) {
	l.ports.Store(new(slices.DeleteFunc(slices.Clone(*l.ports.Load()), func(other *Port) bool { return other == p })))
	l.call(func() { p.removed = true })
}
