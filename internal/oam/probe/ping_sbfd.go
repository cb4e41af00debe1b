package probe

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
	"github.com/lspoam/lspoam/internal/oam/echo"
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

// PingReflector tests the S-BFD reflector at the end of a path that has an outgoing side.
func (pr *Prober) PingReflector(subject Subject, o SBFDOptions) (*Ping, error) {
	encap, err := pr.seamlessEncap(subject.Path)
	if err != nil {
		return nil, fmt.Errorf("%w test %q with S-BFD: %w", path.ErrCannot, subject.Path.Name, err)
	}
	flow := pr.flowTo(subject, encap, nil)
	return pr.pingSeamless(subject.Path.Name, subject.Path, pr.Router.SBFD(&flow), o)
}

// PingReflectorAt tests the S-BFD reflector at an IP address.
func (pr *Prober) PingReflectorAt(address netip.Addr, o SBFDOptions) (*Ping, error) {
	from, ok := pr.Router.Node.Address(address.Is6())
	if !ok {
		return nil, fmt.Errorf("%w test %v: the node has no address of that IP version", path.ErrCannot, address)
	}
	return pr.pingSeamless(address.String(), nil, pr.Router.RoutedBFD(from, netip.AddrPortFrom(address, bfd.PortSeamless)), o)
}

// pingSeamless takes a nil target for an IP address.
func (pr *Prober) pingSeamless(name string, target *path.Path, route loop.Route, o SBFDOptions) (*Ping, error) {
	if pr.answers == nil {
		pr.answers = make(map[bfd.Discriminator]func(*loop.Message, *bfd.Packet, []byte) drop.Reason)
	}
	if target != nil && target.Monitor != nil && target.Monitor.Reflector != 0 {
		o.Reflector, o.Key = cmp.Or(o.Reflector, target.Monitor.Reflector), cmp.Or(o.Key, target.Monitor.Key)
	}
	if o.Reflector == 0 {
		return nil, fmt.Errorf("%w test %q with S-BFD: name the reflector's discriminator", path.ErrCannot, name)
	}
	p := pr.newPing(o.Series)
	p.transmit = func(sequence uint32, probe *pendingProbe) error {
		// Each probe is an initiator of its own, so that its answer names it.
		local := echo.Unused(pr.Random, pr.answers)
		timers := bfd.Timers{DesiredMinTx: o.Interval, DetectMult: 1}
		initiator, err := bfd.NewSession(bfd.Config{Mode: bfd.Initiator, Local: local, Remote: o.Reflector, Key: o.Key, Timers: timers}, pr.Random.Uint32())
		if err != nil {
			return err
		}
		probe.forget = func() { delete(pr.answers, local) }
		pr.answers[local] = func(m *loop.Message, packet *bfd.Packet, raw []byte) drop.Reason {
			if target != nil && target.IsPseudowire() && !pr.Paths.CameOn(m.Arrival(), target.Name) {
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

// seamlessEncap returns how S-BFD goes along a path, or why it cannot.
func (pr *Prober) seamlessEncap(p *path.Path) (oamtlv.Encap, error) {
	hasIP := len(pr.Router.Node.Addresses) > 0
	switch {
	case p.IsPseudowire() && !p.HasVCCV():
		return 0, errors.New("the answer needs a pseudowire with a label on both sides")
	case p.VCCV != nil:
		cv, err := p.VCCV.SBFD()
		if cv == vccv.SBFDACH {
			return oamtlv.GACh, err
		}
		return oamtlv.UDP, err
	case p.IsPseudowire() && !hasIP:
		return oamtlv.GACh, nil
	case p.Section, !hasIP:
		return 0, errors.New("without IP, it runs only on a pseudowire")
	default:
		return oamtlv.UDP, nil
	}
}

// reflected slows the ping down to what the reflector wants (RFC 7880 section 7.3.3).
func (p *Ping) reflected(sequence uint32, from netip.Addr, packet *bfd.Packet) {
	r := &Reflection{InService: packet.State != bfd.AdminDown, MinInterval: packet.RequiredMinRx}
	p.pace = max(p.series.Interval, r.MinInterval)
	if !r.InService {
		p.pace = max(p.pace, time.Second)
	}
	if p.next.Pending() {
		p.clock.Set(&p.next, p.sentAt.Add(p.pace), p.send)
	}
	p.finish(Result{Sequence: sequence, Answered: true, From: from, Reflection: r})
}

// TakeAnswer takes an S-BFD packet that is for no session, and returns what to count it under.
func (pr *Prober) TakeAnswer(m *loop.Message) drop.Reason {
	var packet bfd.Packet
	raw, _ := packet.Parse(m.Body) // as the loop has
	if take := pr.answers[packet.Your]; take != nil {
		return take(m, &packet, raw)
	}
	return drop.NoSession
}
