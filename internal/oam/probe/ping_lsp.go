package probe

import (
	"errors"
	"fmt"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/echo"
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

// PingOptions says how to ping.
type PingOptions struct {
	Series
	Options
	// Size pads each request, with its labels, to that rounded down to a multiple of four.
	Size int
	// Encap is zero for that of the path's sessions.
	Encap oamtlv.Encap
	// Reverse verifies the reverse path, as a ping on the G-ACh always does.
	Reverse bool
	// Destination is zero for the far end as the path's MEP-IDs give it.
	Destination mpls.NodeID
}

// Ping sends LSP Ping along a path that has an outgoing side.
func (pr *Prober) Ping(subject Subject, o PingOptions) (*Ping, error) {
	flow := pr.flowTo(subject, o.Encap, o.Class)
	request, err := pingRequest(subject, &flow, &o)
	if err != nil {
		return nil, fmt.Errorf("%w test %q: %w", path.ErrCannot, subject.Path.Name, err)
	}
	p, release := pr.newPing(o.Series), pr.trackNextHop(subject.Path)
	follow := pr.follower(subject.Path)
	request.Handle = pr.Echo.Await(func(r *echo.Reply) bool {
		if p.pending[r.Sequence] == nil {
			return false
		}
		outcome := Result{Sequence: r.Sequence, Answered: true, From: r.From, Result: r.Result}
		if request.Flags&lspping.ValidateReverse != 0 {
			outcome.Reverse, outcome.ReverseErr = pr.verifyReverse(subject.Path, r)
		}
		p.finish(outcome)
		return true
	})
	p.transmit = func(sequence uint32, probe *pendingProbe) error {
		request.Sequence = sequence
		follow(&flow)
		r, m := pr.Router.Request(&flow), pr.Echo.ForFEC(&flow, request)
		probe.size = pad(&r, m, o.Size)
		return route.Send(r, m, link.Options{DontFragment: true})
	}
	p.ended = func() {
		release()
		pr.Echo.Release(request.Handle)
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

// pingRequest returns the request to repeat, without its handle, or why the path cannot be tested so.
func pingRequest(subject Subject, flow *path.Flow, o *PingOptions) (lspping.Message, error) {
	p, gach := flow.Path, !flow.Source.IsValid()
	request := lspping.Message{ReplyMode: lspping.ReplyUDP}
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
	} else if far := subject.FarMEP; gach && far != nil {
		request.TLVs = []lspping.TLV{lspping.DestinationID(far.At())}
	}
	return request, nil
}

func (pr *Prober) verifyReverse(p *path.Path, r *echo.Reply) (Reverse, error) {
	onPath := pr.Paths.CameOn(r.Came.Arrival(), p.Name) || !p.Ends() && !r.Came.Routed && r.Came.BottomLabel() == mpls.ImplicitNull
	fecs, err := lspping.FindReversePath(&r.Message)
	fecs = fecs.Known()
	switch {
	case !onPath && r.Came.Routed:
		return Failed, errors.New("the reply was routed")
	case !onPath:
		return Failed, fmt.Errorf("the reply came under the label %v, and the path's is %v", r.Came.BottomLabel(), p.In.Label)
	case err != nil:
		return Failed, err
	case len(fecs) == 0:
		return LabelOnly, nil
	}
	if result := lspping.Validate(fecs, r.Came.Labels, pr.Paths.Bindings(r.Came.Labels)); result.Code != lspping.Egress {
		return Failed, fmt.Errorf("the reply was sent on %v: %v", fecs, result)
	}
	return Verified, nil
}
