package bootstrap

import (
	"net/netip"

	"github.com/lspoam/lspoam/internal/link"
	"github.com/lspoam/lspoam/internal/loop"
	"github.com/lspoam/lspoam/internal/path"
	"github.com/lspoam/lspoam/internal/route"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// A reply is an echo reply that has arrived.
type reply struct {
	lspping.Message
	came *loop.Message
	from netip.Addr // not valid if it does not say
}

// senderOf returns a message's IP source or, without IP, its source Node_ID.
func senderOf(e *loop.Message, m *lspping.Message) netip.Addr {
	if e.HasIP() {
		return e.Src.Addr()
	}
	if source, ok := lspping.Find[lspping.SourceID](m); ok {
		return source.ID.Addr()
	}
	return netip.Addr{}
}

// flowFor returns a new flow along p, as its monitor would send.
func (a *Agent) flowFor(p *path.Path) route.Flow {
	if m := p.Monitor; m != nil {
		return a.newFlow(p, m.Encap, m.Class)
	}
	return a.newFlow(p, oamtlv.UDP, nil)
}

// newFlow takes the G-ACh wherever IP is not possible.
func (a *Agent) newFlow(p *path.Path, encap oamtlv.Encap, class *mpls.TrafficClass) route.Flow {
	if encap == oamtlv.GACh || p.Section {
		return route.NewFlow(p, netip.Addr{}, class, a.Random)
	}
	return route.NewFlow(p, a.Config.Node.SourceFor(p), class, a.Random)
}

// sendRequest completes m as a request for the flow's FEC, and sends it.
func (a *Agent) sendRequest(f *route.Flow, m lspping.Message) error {
	return route.Send(a.Router.Request(f), a.forFEC(f, m), link.Options{})
}

func (a *Agent) forFEC(f *route.Flow, m lspping.Message) *lspping.Message {
	m.Flags, m.TLVs = m.Flags|lspping.ValidateFEC, append([]lspping.TLV{a.Config.Node.Outbound(f.Path)}, m.TLVs...)
	a.stamp(f, &m)
	return &m
}

// stamp makes m a request that this node sends now.
func (a *Agent) stamp(f *route.Flow, m *lspping.Message) {
	m.Type, m.Sent = lspping.Request, lspping.NewTimestamp(a.Now())
	if !f.Source.IsValid() && a.Config.Node.Node.ID != 0 {
		m.TLVs = append(m.TLVs, lspping.SourceID(a.Config.Node.Node))
	}
}
