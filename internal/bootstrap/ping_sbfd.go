package bootstrap

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls/vccv"
	"github.com/lspoam/lspoam/oamtlv"
)

// SBFDOptions says how to test a reflector. What is zero is taken from the path's monitor.
type SBFDOptions struct {
	Series
	Reflector bfd.Discriminator
	Key       *bfd.Key
}

// A Reflection is what a reflector answered.
type Reflection struct {
	InService   bool
	MinInterval time.Duration
}

// StartSBFDPing tests the reflector at the end of a path or, if name is no path's, at
// that IP address.
func (a *Agent) StartSBFDPing(name string, o SBFDOptions) (*Ping, error) {
	target, route, err := a.seamlessRoute(name)
	if err != nil {
		return nil, err
	}
	if target != nil && target.Monitor != nil && target.Monitor.Reflector != 0 {
		o.Reflector, o.Key = cmp.Or(o.Reflector, target.Monitor.Reflector), cmp.Or(o.Key, target.Monitor.Key)
	}
	if o.Reflector == 0 {
		return nil, fmt.Errorf("%w test %q with S-BFD: name the reflector's discriminator", ErrCannot, name)
	}
	p := a.newPing(o.Series)
	p.transmit = func(sequence uint32, probe *pendingProbe) error {
		// Each probe is an initiator of its own, so that its answer names it.
		local := unused(a.Random, a.answers)
		timers := bfd.Timers{DesiredMinTx: o.Interval, DetectMult: 1}
		initiator, err := bfd.NewSession(bfd.Config{Mode: bfd.Initiator, Local: local, Remote: o.Reflector, Key: o.Key, Timers: timers}, a.Random.Uint32())
		if err != nil {
			return err
		}
		probe.forget = func() { delete(a.answers, local) }
		a.answers[local] = func(m *loop.Message, packet *bfd.Packet, raw []byte) drop.Reason {
			if target != nil && target.IsPseudowire() && !a.paths.CameOn(m.Arrival(), target.Name) {
				return drop.WrongLabel
			}
			verdict := initiator.Receive(0, packet, raw)
			if verdict == bfd.Accepted {
				p.reflected(sequence, m.Src.Addr(), packet)
			}
			return drop.Discarded(verdict)
		}
		return route.Send(initiator.Transmit(nil, 0, 0), link.Options{TOS: link.NetworkControl})
	}
	p.send()
	return p, nil
}

// seamlessRoute returns a nil path for an IP address.
func (a *Agent) seamlessRoute(name string) (*path.Path, loop.Route, error) {
	p, err := a.pingable(name)
	if address, notIP := netip.ParseAddr(name); errors.Is(err, ErrNoPath) && notIP == nil {
		source, ok := a.Config.Node.Address(address.Is6())
		if !ok {
			return nil, loop.Route{}, fmt.Errorf("%w test %v: the node has no address of that IP version", ErrCannot, address)
		}
		return nil, a.Router.RoutedBFD(source, netip.AddrPortFrom(address, bfd.PortSeamless)), nil
	}
	if err != nil {
		return nil, loop.Route{}, err
	}
	cv := vccv.SBFDUDP
	switch {
	case p.IsPseudowire() && !p.HasVCCV():
		err = errors.New("the answer needs a pseudowire with a label on both sides")
	case p.VCCV != nil:
		cv, err = p.VCCV.SBFD()
	case p.IsPseudowire() && len(a.Config.Node.Addresses) == 0:
		cv = vccv.SBFDACH
	case p.Section, len(a.Config.Node.Addresses) == 0:
		err = errors.New("without IP, it runs only on a pseudowire")
	}
	if err != nil {
		return nil, loop.Route{}, fmt.Errorf("%w test %q with S-BFD: %w", ErrCannot, name, err)
	}
	flow := a.pingFlow(p, map[vccv.CV]oamtlv.Encap{vccv.SBFDUDP: oamtlv.UDP, vccv.SBFDACH: oamtlv.GACh}[cv])
	return p, a.Router.SBFD(&flow), nil
}

// reflected slows the ping down to what the reflector wants (RFC 7880 section 7.3.3).
func (p *Ping) reflected(sequence uint32, from netip.Addr, packet *bfd.Packet) {
	r := &Reflection{InService: packet.State != bfd.AdminDown, MinInterval: packet.RequiredMinRx}
	if p.pace = max(p.series.Interval, r.MinInterval); !r.InService {
		p.pace = max(p.pace, time.Second)
	}
	if p.next.Pending() {
		p.agent.timers.Set(&p.next, p.sentAt.Add(p.pace), p.send)
	}
	p.finish(Probe{Sequence: sequence, Answered: true, From: from, Reflection: r})
}

// receiveAnswer takes an S-BFD packet that is for no session.
func (a *Agent) receiveAnswer(m *loop.Message) drop.Reason {
	var packet bfd.Packet
	raw, _ := packet.Parse(m.Body) // as the loop has
	if take := a.answers[packet.Your]; take != nil {
		return take(m, &packet, raw)
	}
	return drop.NoSession
}
