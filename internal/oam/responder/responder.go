// Package responder answers echo requests, as an egress and as a transit router (RFC 8029
// section 4.4). It belongs to the agent's goroutine.
package responder

import (
	"net/netip"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/echo"
	"github.com/lspoam/lspoam/internal/oam/forwarding"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// A Responder is the answering side of LSP Ping.
type Responder struct {
	Router *route.Router
	Paths  *path.Table
	Gate   *accept.Gate
	Drops  *drop.Counters
	Now    func() time.Time
	// Log must bound its rate, since other nodes cause its lines.
	Log *zap.Logger
	// Bootstrap handles whatever else a request with a valid FEC asks for.
	Bootstrap func(*Request) Verdict
	// Kernel may be nil. Misforwarded gets each request that it would not have delivered here.
	Kernel       *forwarding.Checker
	Misforwarded func(*Request)
}

// A Request is an echo request that has arrived.
type Request struct {
	lspping.Message
	Came *loop.Message
	FECs lspping.FECStack
	// From is the address that accept.from applies to. It is not valid if it is unknown.
	From netip.Addr
	// Path is the one that it came on, if its FEC is bound here.
	Path *path.Path

	malformed bool
	// switching is nil unless the node is a transit router for it.
	switching *switching
}

// A Verdict is what becomes of a request. With no return code it gets no reply.
type Verdict struct {
	Result  lspping.Result
	TLVs    []lspping.TLV
	Counted drop.Reason
}

// Answer returns the verdict for a reply with that code.
func Answer(code lspping.ReturnCode, counted drop.Reason, tlvs ...lspping.TLV) Verdict {
	return Verdict{lspping.Result{Code: code}, tlvs, counted}
}

// Serve answers a request, given the error of parsing it, and returns what to count it under.
func (s *Responder) Serve(came *loop.Message, m lspping.Message, err error) drop.Reason {
	r := &Request{Message: m, Came: came, malformed: err != nil}
	s.place(r)
	reason := s.screen(r)
	if reason != drop.None {
		return reason
	}
	// A request that cannot be answered as it asks must create nothing.
	options := link.Options{TOS: link.NetworkControl, RouterAlert: r.ReplyMode == lspping.ReplyRouterAlert}
	if tos, ok := lspping.Find[lspping.ReplyTOS](&r.Message); ok {
		options.TOS = uint8(tos)
	}
	back := s.wayBack(r)
	replyRoute, routable := s.Router.Reply(&came.Headers, r.ReplyMode, back, options.TOS)
	if !routable && r.ReplyMode != lspping.ReplyNone {
		return drop.EchoNoReturn
	}
	v := s.judge(r)
	if v.Result.Code == 0 || r.ReplyMode == lspping.ReplyNone {
		return v.Counted
	}
	answer := r.Answer(v.Result, s.Now(), append(v.TLVs, s.identify(r, back)...)...)
	if err := route.Send(replyRoute, &answer, options); err != nil {
		s.Drops.Count(drop.SendFailed)
		s.Log.Warn("cannot send an echo reply", zap.Stringer("to", r.From), zap.Error(err))
	}
	return v.Counted
}

// place works out where a request came from, and on which path.
func (s *Responder) place(r *Request) {
	stack, _ := lspping.Find[lspping.FECStack](&r.Message)
	r.FECs, r.From = stack.Known(), echo.SenderOf(r.Came, &r.Message)
	r.nameFlowLabel()
	r.Path, r.switching = s.Paths.Ending(r.FECs.Bottom(), r.Came.BottomLabel()), s.switchingOf(r.Came.Labels)
	if r.From.IsValid() {
		return
	}
	if _, far := s.Router.Node.MEPs(&path.Path{FEC: r.FECs}, false); far != nil {
		r.From = far.At().ID.Addr()
	}
}

// screen says why a request gets no answer at all, if so. It counts the request toward its rate.
func (s *Responder) screen(r *Request) drop.Reason {
	from, onLoopback := r.Came.Src.Addr(), s.Router.Node.OnLoopback()
	switch {
	case r.switching != nil && !r.switching.expired:
		return drop.ForeignLabel
	case r.Came.Routed && !onLoopback: // a request goes to 127/8, not to the node's address
		return drop.NotOAM
	// A reply to a loopback address would reach this host's own services.
	case from.IsMulticast(), from.IsUnspecified(), from.Is4In6(), from.IsLoopback() && !onLoopback:
		return drop.EchoNoReturn
	}
	withinRate := s.Gate.AllowRequest(s.Now(), r.From)
	destination, addressed := lspping.Find[lspping.DestinationID](&r.Message)
	switch {
	case !withinRate:
		return drop.EchoRate
	case r.Flags&lspping.OnlyIfTTLExpired != 0 && len(r.Came.Labels) > 0 && r.Came.Labels[0].TTL > 1:
		return drop.EchoTTL
	case addressed && !sameNode(mpls.Node(destination), s.Router.Node.Node):
		return drop.EchoOtherNode
	default:
		return drop.None
	}
}

// sameNode takes a Global_ID of zero as not given.
func sameNode(x, y mpls.Node) bool {
	return x.ID == y.ID && (x.Global == y.Global || x.Global == 0 || y.Global == 0)
}

// wayBack returns the path that leads to a request's sender, or nil.
func (s *Responder) wayBack(r *Request) *path.Path {
	switch {
	case r.switching != nil:
		return s.Paths.Opposite(r.switching.paths[0], r.Came.Link)
	case r.Path != nil && r.Path.Out != nil:
		return r.Path
	case r.ReplyMode != lspping.ReplyControlChannel && r.Flags&lspping.ValidateReverse == 0:
		return nil // a routed reply needs none, so the paths that share its label are not searched
	default:
		return s.Paths.Returning(r.Came.Arrival())
	}
}

// identify returns the TLVs that name this node and the way back (RFC 6426 section 3.4).
func (s *Responder) identify(r *Request, back *path.Path) (tlvs []lspping.TLV) {
	if self := s.Router.Node.Node; !r.Came.HasIP() && self.ID != 0 {
		tlvs = append(tlvs, lspping.SourceID(self))
	}
	// The draft's TLV has the same type, and takes its place.
	if _, draft := oamtlv.Find(oamtlv.Draft01, &r.Message); r.Flags&lspping.ValidateReverse != 0 && back != nil && !draft {
		tlvs = append(tlvs, lspping.ReversePath(s.Router.Node.Outbound(back)))
	}
	return tlvs
}

// judge is RFC 8029 section 4.4, followed by any bootstrap.
func (s *Responder) judge(r *Request) Verdict {
	code, errored := lspping.Inspect(&r.Message, oamtlv.TypeRFC7759, oamtlv.TypeDraft01)
	switch {
	case r.malformed, code == lspping.Malformed, r.ReplyMode < lspping.ReplyNone, r.ReplyMode > lspping.ReplyControlChannel:
		return Answer(lspping.Malformed, drop.EchoMalformed)
	case code == lspping.NotUnderstood:
		return Answer(code, drop.EchoNotUnderstood, errored)
	case r.switching != nil:
		if m := s.checkSwitching(r); m != nil {
			return s.refuseForKernel(r, m, len(r.switching.below)+1)
		}
		return s.answerInTransit(r)
	}
	result := lspping.Validate(r.FECs, r.Came.Labels, s.Paths.Bindings(r.Came.Labels))
	asked, traced := lspping.Find[lspping.Downstream](&r.Message)
	switch {
	case traced && result.Code != lspping.NoLabelEntry && !s.isExpected(r, &asked):
		return s.mismatch(r, len(r.Came.Labels))
	case result.Code != lspping.Egress:
		return Verdict{Result: result}
	}
	if m := s.checkEnding(r); m != nil {
		s.Misforwarded(r)
		return s.refuseForKernel(r, m, len(r.Came.Labels))
	}
	v := s.Bootstrap(r)
	if v.Result.Code == lspping.Egress {
		v.Result = result
	}
	if asked.Flags&lspping.WantArrival != 0 {
		v.TLVs = append(v.TLVs, s.arrival(r))
	}
	return v
}
