package session

import (
	"cmp"
	"fmt"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// An Acceptance is what an egress runs for an offer, and how it says so.
type Acceptance struct {
	Local bfd.Discriminator
	Terms oamtlv.Agreement
	Key   *bfd.Key
	Reply lspping.TLV
}

// A Refusal is why an egress does not take an offer.
type Refusal struct {
	// Code is zero if the request gets no reply (RFC 7726 section 2.1).
	Code    lspping.ReturnCode
	Counted drop.Reason
	// Reason is for the log. It is empty if the counter says all.
	Reason string
}

// Resources is what the node can give to an offer.
type Resources struct {
	// Local is the discriminator for the session.
	Local bfd.Discriminator
	// CountsTraffic says that the kernel counts the path's user traffic.
	CountsTraffic bool
	// FormerKey is still valid beside the one that the config ties to the session, or is nil.
	FormerKey *bfd.Key
}

// Judge returns the terms for an offer, or why there are none. old is the session that the
// same ingress already has, or nil. The limits of the accept section are for the caller.
func (o *Offer) Judge(node *config.Config, old *Egress, r Resources) (*Acceptance, *Refusal) {
	switch {
	case o.Dialect != oamtlv.RFC5884:
		return o.negotiate(node, old, r)
	case old != nil: // such a request says nothing of the terms, so they stay, whatever their dialect
		return &Acceptance{Local: r.Local, Terms: old.s.Terms, Reply: lspping.BFDDiscriminator(r.Local)}, nil
	default:
		return o.judgeRFC5884(node, r)
	}
}

func (o *Offer) judgeRFC5884(node *config.Config, r Resources) (*Acceptance, *Refusal) {
	accepted := &Acceptance{
		Local: r.Local, Key: cmp.Or(r.FormerKey, TiedKey(node, o.Path, o.From)), Reply: lspping.BFDDiscriminator(r.Local),
		Terms: oamtlv.Agreement{Functions: oamtlv.CC, Encap: oamtlv.UDP, Remote: o.Remote, NegotiateInBFD: true, Timers: timersForRFC5884(node)},
	}
	_, hasUDP := o.replyAddress(node)
	switch {
	case accepted.Key == nil && node.Accept.RequireAuth:
		return nil, &Refusal{Counted: drop.AuthRequired, Reason: "rfc5884 cannot name a key, and none is set for its path or its source"}
	case !o.HasIP && o.Path.SendsGACh():
		accepted.Terms.Encap = oamtlv.GACh
	case !hasUDP:
		return nil, &Refusal{Counted: drop.EchoNoReturn}
	}
	return accepted, nil
}

// timersForRFC5884 offers the minimum, which leaves the pace to the ingress.
func timersForRFC5884(node *config.Config) bfd.Timers {
	return bfd.Timers{DesiredMinTx: node.Accept.MinInterval, RequiredMinRx: node.Accept.MinInterval, DetectMult: node.Accept.DetectMult}
}

func (o *Offer) negotiate(node *config.Config, old *Egress, r Resources) (*Acceptance, *Refusal) {
	caps := o.capabilities(node, r)
	if old != nil {
		caps.MEPID = node.Node.SignalledMEP(withInLabel(o.Path, old.s.mepLabel), false)
	}
	terms, reply, refusal := oamtlv.NegotiateInOrder(o.Dialect, o.Proposed, o.value, caps)
	if refusal == nil && reply.BFD == nil {
		terms.Encap, terms.Timers = oamtlv.GACh, bfd.Timers{DesiredMinTx: time.Second, RequiredMinRx: time.Second, DetectMult: 1}
		if caps.RequireAuth {
			refusal = oamtlv.Refuse(o.Dialect, oamtlv.UnsupportedAuthType, "authentication is required, and needs a continuity check")
		}
	}
	var key *bfd.Key
	switch {
	case terms.Auth != nil:
		key = node.Keys[terms.Auth.KeyID]
	case terms.Integrity:
		key = bfd.IntegrityKey()
	}
	if refusal == nil && old != nil {
		refusal = old.forbids(o.Dialect, &terms, key)
	}
	if refusal != nil {
		return nil, &Refusal{refusal.Code, drop.Refused, refusal.String()}
	}
	raw, err := oamtlv.Encode(o.Dialect, reply)
	if err != nil {
		return nil, &Refusal{Counted: drop.Refused, Reason: fmt.Sprintf("the reply cannot be encoded: %v", err)}
	}
	return &Acceptance{r.Local, terms, key, raw}, nil
}

func (o *Offer) capabilities(node *config.Config, r Resources) oamtlv.Capabilities {
	p, policy := o.Path, &node.Accept
	_, hasUDP := o.replyAddress(node)
	_, far := node.Node.AgreedMEPs(p, false, o.Proposed.Source)
	caps := oamtlv.Capabilities{
		Discriminator: r.Local, MinInterval: policy.MinInterval, DetectMult: policy.DetectMult,
		UDP: hasUDP, GACh: p.SendsGACh(), CameOnGACh: o.OnChannel && (!o.HasIP || !p.IsPseudowire()),
		CV: p.HasChannel() && far != nil, MEPID: node.Node.SignalledMEP(p, false), Fault: p.Ends(),
		DirectLoss: r.CountsTraffic, InferredLoss: o.mayMeasure(node, mpls.ChannelInferredLoss), Delay: o.mayMeasure(node, mpls.ChannelDelay),
		MinQueryInterval: config.MinQueryInterval,
		Keys:             make(map[bfd.KeyID]bfd.AuthType), RequireAuth: policy.RequireAuth,
	}
	if only := TiedKey(node, p, o.From); only != nil {
		caps.Keys[only.ID()], caps.RequireAuth = only.Type(), true
		if former := r.FormerKey; former != nil {
			caps.Keys[former.ID()] = former.Type()
		}
		return caps
	}
	for id, key := range node.Keys {
		caps.Keys[id] = key.Type()
	}
	return caps
}

// forbids refuses the changes that would weaken a session or take it Down. A key may be
// added before it is Up, for an ingress whose fallback got here first.
func (e *Egress) forbids(d oamtlv.Dialect, next *oamtlv.Agreement, key *bfd.Key) *oamtlv.Refusal {
	switch s := e.s; {
	case next.Encap != s.Terms.Encap, next.Mode != s.Terms.Mode, hasBFD(next) != s.HasBFD():
		return oamtlv.Refuse(d, oamtlv.UnsupportedEncap, "a session cannot change its encapsulation or its mode, or drop its continuity check")
	case !path.CanRoll(s.Key, key) && (s.Key != nil || s.IsUp()):
		return oamtlv.Refuse(d, oamtlv.UnsupportedAuthType, "a session's key can only be changed for one that is no weaker")
	default:
		return nil
	}
}
