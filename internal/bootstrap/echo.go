package bootstrap

import (
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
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

// lostReplyLife is a little more than the longest time between two requests.
const lostReplyLife = lastRetry + time.Second

// A lostReply is the latest that was dropped for a handle.
type lostReply struct {
	loop.LostReply
	expiry timer.Timer
}

// receiveReply takes an echo message that is not a request, and the error of parsing it.
func (a *Agent) receiveReply(e *loop.Message, m *lspping.Message, err error) {
	reason := drop.EchoMalformed
	if m.Type == lspping.Reply && err == nil {
		if handler := a.waiting[m.Handle]; handler != nil && handler(&reply{Message: *m, came: e, from: senderOf(e, m)}) {
			a.forgetLostReply(m.Handle)
			return
		}
		reason = drop.EchoUnmatched
	}
	a.Drops.Count(reason)
	a.noteLostReply(loop.NewLostReply(e.Body, drop.Discard{Reason: reason}))
}

// noteLostReply remembers it for a while, if its handle is in use.
func (a *Agent) noteLostReply(r loop.LostReply) {
	if a.waiting[r.Handle] == nil {
		return
	}
	a.forgetLostReply(r.Handle)
	lost := &lostReply{LostReply: r}
	a.lostReplies[r.Handle] = lost
	a.after(&lost.expiry, lostReplyLife, func() { delete(a.lostReplies, r.Handle) })
}

func (a *Agent) forgetLostReply(handle uint32) {
	if lost := a.lostReplies[handle]; lost != nil {
		a.timers.Stop(&lost.expiry)
		delete(a.lostReplies, handle)
	}
}

// receiveSBFD gives an answer to a ping, or else back to the loop, for an initiator to tell of.
func (a *Agent) receiveSBFD(e *loop.Message) {
	reason := a.receiveAnswer(e)
	a.Drops.Count(reason)
	if reason == drop.NoSession {
		a.Loop.Unclaimed(e)
	}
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
func (a *Agent) flowFor(p *path.Path) path.Flow {
	if m := p.Monitor; m != nil {
		return a.newFlow(p, m.Encap, m.Class)
	}
	return a.newFlow(p, oamtlv.UDP, nil)
}

// newFlow takes the G-ACh wherever IP is not possible.
func (a *Agent) newFlow(p *path.Path, encap oamtlv.Encap, class *mpls.TrafficClass) path.Flow {
	if encap == oamtlv.GACh || p.Section {
		return path.NewFlow(p, netip.Addr{}, class, a.Random)
	}
	return path.NewFlow(p, a.Config.Node.SourceFor(p), class, a.Random)
}

// sendRequest completes m as a request for the flow's FEC, and sends it.
func (a *Agent) sendRequest(f *path.Flow, m lspping.Message) error {
	return route.Send(a.Router.Request(f), a.forFEC(f, m), link.Options{})
}

func (a *Agent) forFEC(f *path.Flow, m lspping.Message) *lspping.Message {
	m.Flags, m.TLVs = m.Flags|lspping.ValidateFEC, append([]lspping.TLV{a.Config.Node.Outbound(f.Path)}, m.TLVs...)
	a.stamp(f, &m)
	return &m
}

// stamp makes m a request that this node sends now.
func (a *Agent) stamp(f *path.Flow, m *lspping.Message) {
	m.Type, m.Sent = lspping.Request, lspping.NewTimestamp(a.Now())
	if !f.Source.IsValid() && a.Config.Node.Node.ID != 0 {
		m.TLVs = append(m.TLVs, lspping.SourceID(a.Config.Node.Node))
	}
}
