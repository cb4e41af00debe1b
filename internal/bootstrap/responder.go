package bootstrap

import (
	"net/netip"
	"slices"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// A request is an echo request that has arrived.
type request struct {
	Echo *loop.Message
	lspping.Message
	malformed bool

	fecs   lspping.FECStack
	source netip.Addr // what accept.from is held against; not valid if unknown
	path   *path.Path // the one that it came on, if its FEC is bound here
	// switching is nil unless the node is a transit router for it.
	switching *switching
}

// A verdict is what becomes of a request. With no return code it gets no reply.
type verdict struct {
	result  lspping.Result
	tlvs    []lspping.TLV
	counted drop.Reason
}

func dropped(reason drop.Reason) verdict { return verdict{counted: reason} }

func answered(code lspping.ReturnCode, reason drop.Reason, tlvs ...lspping.TLV) verdict {
	return verdict{lspping.Result{Code: code}, tlvs, reason}
}

// serve answers a request, and returns what to count it under.
func (a *Agent) serve(r *request) drop.Reason {
	a.place(r)
	if reason := a.screen(r); reason != drop.None {
		return reason
	}

	// A request that cannot be answered as it asks must create nothing.
	options := link.Options{TOS: link.NetworkControl, RouterAlert: r.ReplyMode == lspping.ReplyRouterAlert}
	if tos, ok := lspping.Find[lspping.ReplyTOS](&r.Message); ok {
		options.TOS = uint8(tos)
	}
	back := r.path
	if r.switching != nil {
		back = a.paths.Opposite(r.switching.paths[0], r.Echo.Link)
	} else if back == nil || back.Out == nil {
		back = a.paths.Returning(r.Echo.Arrival())
	}
	replyRoute, routable := a.Router.Reply(&r.Echo.Headers, r.ReplyMode, back, options.TOS)
	if !routable && r.ReplyMode != lspping.ReplyNone {
		return drop.EchoNoReturn
	}

	v := a.judgeRequest(r)
	if v.result.Code == 0 || r.ReplyMode == lspping.ReplyNone {
		return v.counted
	}
	if self := a.Config.Node.Node; !r.Echo.HasIP() && self.ID != 0 {
		v.tlvs = append(v.tlvs, lspping.SourceID(self))
	}
	// The draft's TLV has the same type, and takes its place.
	if _, draft := oamtlv.Find(oamtlv.Draft01, &r.Message); r.Flags&lspping.ValidateReverse != 0 && back != nil && !draft {
		v.tlvs = append(v.tlvs, lspping.ReversePath(a.Config.Node.Outbound(back)))
	}
	answer := r.Answer(v.result, a.Now(), v.tlvs...)
	if err := route.Send(replyRoute, &answer, options); err != nil {
		a.Drops.Count(drop.SendFailed)
		a.sampled.Warn("cannot send an echo reply", zap.Stringer("to", r.source), zap.Error(err))
	}
	return v.counted
}

// place works out where a request came from, and on which path.
func (a *Agent) place(r *request) {
	stack, _ := lspping.Find[lspping.FECStack](&r.Message)
	r.fecs = stack.Known()
	r.path, r.switching = a.paths.Ending(r.fecs.Bottom(), r.Echo.BottomLabel()), a.switchingOf(r.Echo.Labels)
	if r.source = senderOf(r.Echo, &r.Message); r.source.IsValid() {
		return
	}
	if _, far := a.Config.Node.MEPs(&path.Path{FEC: r.fecs}, false); far != nil {
		r.source = far.At().ID.Addr()
	}
}

// screen drops the requests that get no answer at all.
func (a *Agent) screen(r *request) drop.Reason {
	self := &a.Config.Node
	destination, addressed := lspping.Find[lspping.DestinationID](&r.Message)
	// A reply to a loopback address would reach this host's own services.
	from, onLoopback := r.Echo.Src.Addr(), a.hasLoopbackAddress()
	switch {
	case r.switching != nil && !r.switching.expired:
		return drop.ForeignLabel
	case r.Echo.Routed && !onLoopback: // a request goes to 127/8, not to the node's address
		return drop.NotOAM
	case from.IsMulticast(), from.IsUnspecified(), from.Is4In6(), from.IsLoopback() && !onLoopback:
		return drop.EchoNoReturn
	case !a.gate.AllowRequest(a.Now(), r.source):
		return drop.EchoRate
	case r.Flags&lspping.OnlyIfTTLExpired != 0 && len(r.Echo.Labels) > 0 && r.Echo.Labels[0].TTL > 1:
		return drop.EchoTTL
	case addressed && !sameNode(mpls.Node(destination), self.Node):
		return drop.EchoOtherNode
	default:
		return drop.None
	}
}

func (a *Agent) hasLoopbackAddress() bool {
	return slices.ContainsFunc(a.Config.Node.Addresses, netip.Addr.IsLoopback)
}

// sameNode takes a Global_ID of zero as not given.
func sameNode(x, y mpls.Node) bool {
	return x.ID == y.ID && (x.Global == y.Global || x.Global == 0 || y.Global == 0)
}

// judgeRequest is RFC 8029 section 4.4, followed by any bootstrap.
func (a *Agent) judgeRequest(r *request) verdict {
	code, errored := lspping.Inspect(&r.Message, oamtlv.TypeRFC7759, oamtlv.TypeDraft01)
	switch {
	case r.malformed, code == lspping.Malformed, r.ReplyMode < lspping.ReplyNone, r.ReplyMode > lspping.ReplyControlChannel:
		return answered(lspping.Malformed, drop.EchoMalformed)
	case code == lspping.NotUnderstood:
		return answered(code, drop.EchoNotUnderstood, errored)
	}
	if r.switching != nil {
		return a.answerInTransit(r)
	}
	result := lspping.Validate(r.fecs, r.Echo.Labels, a.paths.Bindings(r.Echo.Labels))
	asked, traced := lspping.Find[lspping.Downstream](&r.Message)
	switch {
	case traced && result.Code != lspping.NoLabelEntry && !a.isExpected(r, &asked):
		return a.mismatch(r, len(r.Echo.Labels))
	case result.Code != lspping.Egress:
		return verdict{result: result}
	}
	v := a.bootstrap(r)
	if v.result.Code == lspping.Egress {
		v.result = result
	}
	if asked.Flags&lspping.WantArrival != 0 {
		v.tlvs = append(v.tlvs, a.arrival(r))
	}
	return v
}
