package bootstrap

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// A Reverse is an outcome of RFC 6426 section 3.4.3. It is empty if none was asked for.
type Reverse string

// Outcomes of reverse-path verification.
const (
	Verified Reverse = "verified"
	// LabelOnly means that the reply came on the path, and named no FEC.
	LabelOnly Reverse = "label-only"
	Failed    Reverse = "failed"
)

// An Aim is what a ping and a trace have in common.
type Aim struct {
	// Path, if set, is used in place of a name. It need not be one of the node's.
	Path *path.Path
	// Class is nil, and ReplyMode zero, for that of the path's sessions.
	Class     *mpls.TrafficClass
	ReplyMode lspping.ReplyMode
}

// PingOptions says how to ping.
type PingOptions struct {
	Series
	Aim
	// Size pads each request, with its labels, to that rounded down to a multiple of four.
	Size int
	// Encap is zero for that of the path's sessions.
	Encap oamtlv.Encap
	// Reverse verifies the reverse path, as a ping on the G-ACh always does.
	Reverse bool
	// Destination is zero for the far end as the path's MEP-IDs give it.
	Destination mpls.NodeID
}

// StartPing sends LSP Ping along a path.
func (a *Agent) StartPing(name string, o PingOptions) (*Ping, error) {
	flow, request, release, err := a.aim(name, &o)
	if err != nil {
		return nil, err
	}
	target, p := flow.Path, a.newPing(o.Series)
	p.transmit = func(sequence uint32, probe *pendingProbe) error {
		request.Sequence = sequence
		r, m := a.Router.Request(&flow), a.forFEC(&flow, request)
		probe.size = pad(&r, m, o.Size)
		return route.Send(r, m, link.Options{})
	}
	p.ended = func() { release(); delete(a.waiting, request.Handle) }
	a.waiting[request.Handle] = func(r *reply) bool {
		if p.pending[r.Sequence] == nil {
			return false
		}
		outcome := Probe{Sequence: r.Sequence, Answered: true, From: r.from, Result: r.Result}
		if request.Flags&lspping.ValidateReverse != 0 {
			outcome.Reverse, outcome.ReverseErr = a.verifyReverse(target, r)
		}
		p.finish(outcome)
		return true
	}
	p.send()
	return p, nil
}

// pad brings the frame of m near to a size, and returns the size that it has.
func pad(r *loop.Route, m *lspping.Message, size int) int {
	const emptyPad = 8
	message, _ := m.Append(nil) // sending it fails in the same way
	bare := len(r.Template.Fill(message))
	room := (size - bare) &^ 3
	if room < emptyPad {
		return bare
	}
	m.TLVs = append(m.TLVs, lspping.Pad{Action: lspping.PadDrop, Filler: make([]byte, room-emptyPad+3)})
	return bare + room
}

// aim returns the flow and the request for a ping or a trace, and what to call at its end.
func (a *Agent) aim(name string, o *PingOptions) (flow path.Flow, request lspping.Message, release func(), err error) {
	target := o.Path
	if target == nil || a.Config.ReflectOnly {
		if target, err = a.pingable(name); err != nil {
			return flow, request, nil, err
		}
	}
	if flow = a.pingFlow(target, o.Encap); o.Class != nil {
		flow.SetClass(o.Class)
	}
	if request, err = a.pingRequest(&flow, o); err != nil {
		return flow, request, nil, fmt.Errorf("%w test %q: %w", ErrCannot, target.Name, err)
	}
	l, hop := a.Router.Links[target.Out.Link].Link, target.Out.NextHop.Addr()
	if !hop.IsValid() {
		return flow, request, func() {}, nil
	}
	l.Track(hop)
	return flow, request, func() { l.Untrack(hop) }, nil
}

func (a *Agent) pingRequest(flow *path.Flow, o *PingOptions) (lspping.Message, error) {
	p, gach := flow.Path, !flow.Source.IsValid()
	request := lspping.Message{ReplyMode: lspping.ReplyUDP, Handle: unused(a.Random, a.waiting)}
	switch m := p.Monitor; {
	case p.IsL2TP():
		return request, errors.New("L2TPv3 has no LSP Ping; use S-BFD")
	case p.VCCV != nil && p.VCCV.LSPPing() != nil:
		return request, p.VCCV.LSPPing()
	case gach && o.Encap == oamtlv.UDP:
		return request, errors.New("a section, or a node without an address, has only the G-ACh")
	case gach && !p.SendsGACh():
		return request, errors.New("the G-ACh needs a control word or the GAL")
	case (gach || o.Reverse) && p.In == nil:
		return request, errors.New("the reply needs a bidirectional path")
	case (gach || o.Reverse) && o.ReplyMode != 0 && o.ReplyMode != lspping.ReplyControlChannel:
		return request, errors.New("on the G-ACh, and to verify the reverse path, the reply mode is control-channel")
	case gach || o.Reverse:
		request.ReplyMode, request.Flags = lspping.ReplyControlChannel, lspping.ValidateReverse
	case o.ReplyMode != 0:
		request.ReplyMode = o.ReplyMode
	case m != nil && m.ReplyMode != lspping.ReplyNone:
		request.ReplyMode = m.ReplyMode
	}
	if o.Destination != 0 {
		request.TLVs = []lspping.TLV{lspping.DestinationID{ID: o.Destination}}
	} else if far := a.farMEP(p); gach && far != nil {
		request.TLVs = []lspping.TLV{lspping.DestinationID(far.At())}
	}
	return request, nil
}

// pingFlow goes the way of the path's first session, unless encap says otherwise.
func (a *Agent) pingFlow(p *path.Path, encap oamtlv.Encap) path.Flow {
	if sessions := a.byPath.Get(p); len(sessions) > 0 {
		return a.newFlow(p, cmp.Or(encap, sessions[0].agreed.Encap), &sessions[0].flow.Class)
	}
	return a.newFlow(p, encap, nil)
}

func (a *Agent) farMEP(p *path.Path) (far mpls.MEPID) {
	if sessions := a.byPath.Get(p); len(sessions) > 0 {
		_, far = a.meps(sessions[0])
	} else {
		_, far = a.Config.Node.MEPs(p, true)
	}
	return far
}

func (a *Agent) verifyReverse(p *path.Path, r *reply) (Reverse, error) {
	onPath := a.paths.CameOn(r.came.Arrival(), p.Name) || !p.Ends() && !r.came.Routed && r.came.BottomLabel() == mpls.ImplicitNull
	fecs, err := lspping.FindReversePath(&r.Message)
	switch fecs = fecs.Known(); {
	case !onPath && r.came.Routed:
		return Failed, errors.New("the reply was routed")
	case !onPath:
		return Failed, fmt.Errorf("the reply came under the label %v, and the path's is %v", r.came.BottomLabel(), p.In.Label)
	case err != nil:
		return Failed, err
	case len(fecs) == 0:
		return LabelOnly, nil
	}
	if result := lspping.Validate(fecs, r.came.Labels, a.paths.Bindings(r.came.Labels)); result.Code != lspping.Egress {
		return Failed, fmt.Errorf("the reply was sent on %v: %v", fecs, result)
	}
	return Verified, nil
}
