package bootstrap

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// An egressKey is the tuple of RFC 7726 section 2.1. With the source in it, a
// request can never touch another source's session.
type egressKey struct {
	source netip.Addr
	fec    lspping.FEC
	remote bfd.Discriminator
}

// An egress is the state of the end that answers.
type egress struct {
	egressKey
	proposed *oamtlv.Config // nil in RFC 5884
	// These are of the request that set the terms.
	handle, sequence uint32
}

// hasOvertaken reports whether the terms are from a slightly later request than r.
func (e *egress) hasOvertaken(r *request) bool {
	return r.Handle == e.handle && e.sequence-r.Sequence-1 < replyWindow
}

// An offer is a bootstrap request that is being considered.
type offer struct {
	*request
	dialect  oamtlv.Dialect
	proposed *oamtlv.Config // nil in RFC 5884
	remote   bfd.Discriminator
	via      *path.Path // the reverse path that it names, if any
}

// bootstrap handles whatever a request with a valid FEC asks for.
func (a *Agent) bootstrap(r *request) verdict {
	o, raw, err := readOffer(r)
	if o == nil {
		return answered(lspping.Egress, drop.None)
	}
	v := a.judgeOffer(o, raw, err)
	switch served := &a.counts.Served; v.result.Code {
	case lspping.Egress:
		served.Accepted++
	case 0:
		served.Unanswered++
	default:
		served.Refused++
	}
	return v
}

// judgeOffer takes what readOffer returned.
func (a *Agent) judgeOffer(o *offer, raw lspping.RawTLV, err error) verdict {
	r := o.request
	switch {
	case !a.gate.Allows(r.source):
		return a.refuseByPolicy(r, drop.SourceNotAccepted, "its source is not in accept.from")
	case errors.Is(err, oamtlv.ErrNotUnderstood):
		return answered(lspping.NotUnderstood, drop.EchoNotUnderstood, lspping.ErroredTLVs{raw})
	case err != nil, o.dialect == oamtlv.RFC5884 && o.remote == 0:
		return answered(lspping.Malformed, drop.EchoMalformed)
	case r.path == nil: // a Nil FEC on top skipped the validation, which a session needs
		return verdict{result: lspping.Result{Code: lspping.NoMapping, Subcode: 1}}
	}

	var refusal *verdict
	if o.via, refusal = a.findReversePath(r); refusal != nil {
		return *refusal
	}

	old := a.byRemote[o.key()]
	if old != nil && old.retired {
		// It is still saying AdminDown to the same discriminator.
		a.silence(old)
		old = nil
	}
	if o.dialect == oamtlv.RFC5884 {
		return a.bootstrapRFC5884(o, old)
	}
	if old != nil && old.egress.hasOvertaken(r) {
		return dropped(drop.Refused)
	}
	return a.negotiate(o, old)
}

// readOffer returns nil for a plain ping. The richest dialect wins.
func readOffer(r *request) (*offer, lspping.RawTLV, error) {
	for _, d := range [...]oamtlv.Dialect{oamtlv.RFC7759, oamtlv.Draft01} {
		raw, ok := oamtlv.Find(d, &r.Message)
		if !ok {
			continue
		}
		proposed, err := oamtlv.Decode(d, raw.Value)
		if err == nil && proposed.Functions == 0 {
			continue
		}
		o := &offer{request: r, dialect: d, proposed: proposed}
		if err == nil && proposed.BFD != nil {
			o.remote = proposed.BFD.Discriminator
		}
		if err == nil && proposed.Source != nil && !r.source.IsValid() {
			r.source = proposed.Source.Node.Addr()
		}
		return o, raw, err
	}
	if remote, ok := lspping.Find[lspping.BFDDiscriminator](&r.Message); ok {
		return &offer{request: r, dialect: oamtlv.RFC5884, remote: bfd.Discriminator(remote)}, lspping.RawTLV{}, nil
	}
	return nil, lspping.RawTLV{}, nil
}

func (o *offer) key() egressKey { return egressKey{o.source, o.path.Incoming().Bottom(), o.remote} }

// refuseByPolicy drops a request, as RFC 7726 section 2.1 demands.
func (a *Agent) refuseByPolicy(r *request, reason drop.Reason, why string) verdict {
	a.sampled.Warn("dropped a bootstrap request", zap.Stringer("source", r.source), zap.Stringer("fec", r.fecs), zap.String("reason", why))
	return dropped(reason)
}

// configuredKey is the key that this node's config ties to the path or the source.
func (a *Agent) configuredKey(r *request) *bfd.Key {
	return cmp.Or(r.path.In.Key, a.gate.KeyFor(r.source))
}

// replySource returns the address that BFD in UDP would be sent from, if any.
func (a *Agent) replySource(r *request) (netip.Addr, bool) {
	source, ok := a.Config.Node.Address(r.source.Is6())
	return source, ok && r.Echo.HasIP()
}

// bootstrapRFC5884 leaves the terms of a session that exists as they are, whatever its dialect.
func (a *Agent) bootstrapRFC5884(o *offer, old *session) verdict {
	if old != nil {
		a.setRemote(old, o.remote)
		a.sendVia(old, o.via)
		return answered(lspping.Egress, drop.None, lspping.BFDDiscriminator(old.local))
	}
	s := &session{local: unused(a.Random, a.sessions), key: a.configuredKey(o.request), agreed: oamtlv.Agreement{
		Functions: oamtlv.CC, Encap: oamtlv.UDP, Remote: o.remote, NegotiateInBFD: true,
		Timers: a.timersForRFC5884(),
	}}
	_, udp := a.replySource(o.request)
	switch {
	case s.key == nil && a.gate.RequireAuth:
		return a.refuseByPolicy(o.request, drop.AuthRequired, "rfc5884 cannot name a key, and none is set for its path or its source")
	case !o.Echo.HasIP() && o.path.SendsGACh():
		s.agreed.Encap = oamtlv.GACh
	case !udp:
		return dropped(drop.EchoNoReturn)
	}
	return a.admit(o, s, lspping.BFDDiscriminator(s.local))
}

// timersForRFC5884 offers the minimum, which leaves the pace to the ingress.
func (a *Agent) timersForRFC5884() bfd.Timers {
	return bfd.Timers{DesiredMinTx: a.gate.MinInterval, RequiredMinRx: a.gate.MinInterval, DetectMult: a.gate.DetectMult}
}

func (a *Agent) negotiate(o *offer, old *session) verdict {
	caps := a.capabilities(o)
	switch {
	case old != nil:
		caps.Discriminator = old.local
	case o.proposed.Functions&oamtlv.CV != 0:
		caps.Discriminator = a.stableDiscriminator(o.path, bfd.Sink, o.remote, nil)
	}
	agreed, terms, refusal := oamtlv.Negotiate(o.dialect, o.proposed, caps)
	if refusal == nil && terms.BFD == nil {
		agreed.Encap, agreed.Timers = oamtlv.GACh, bfd.Timers{DesiredMinTx: time.Second, RequiredMinRx: time.Second, DetectMult: 1}
		if caps.RequireAuth {
			refusal = oamtlv.Refuse(o.dialect, oamtlv.UnsupportedAuthType, "authentication is required, and needs a continuity check")
		}
	}
	var key *bfd.Key
	switch {
	case agreed.Auth != nil:
		key = a.Config.Keys[agreed.Auth.KeyID]
	case agreed.Integrity:
		key = bfd.IntegrityKey()
	}
	if refusal == nil && old != nil {
		refusal = old.forbids(o.dialect, &agreed, key)
	}
	if refusal != nil {
		a.sampled.Warn("refused a bootstrap request", zap.Stringer("source", o.source), zap.Stringer("fec", o.fecs), zap.Stringer("reason", refusal))
		return answered(refusal.Code, drop.Refused)
	}
	raw, err := oamtlv.Encode(o.dialect, terms)
	if err != nil {
		return a.refuseByPolicy(o.request, drop.Refused, fmt.Sprintf("the reply cannot be encoded: %v", err))
	}
	if old != nil {
		return a.amend(o, old, agreed, key, raw)
	}
	return a.admit(o, &session{local: caps.Discriminator, key: key, agreed: agreed}, raw)
}

func (a *Agent) capabilities(o *offer) oamtlv.Capabilities {
	_, udp := a.replySource(o.request)
	p := o.path
	_, far := a.Config.Node.AgreedMEPs(p, false, o.proposed.Source)
	measures := func(c mpls.Channel) bool { return p.HasChannel() && slices.Contains(a.gate.Measure, c) }
	caps := oamtlv.Capabilities{
		Discriminator: unused(a.Random, a.sessions), MinInterval: a.gate.MinInterval, DetectMult: a.gate.DetectMult,
		UDP: udp, GACh: p.SendsGACh(), CameOnGACh: o.Echo.Channel != 0 && (!o.Echo.HasIP() || !p.IsPseudowire()),
		CV: p.HasChannel() && far != nil, MEPID: a.Config.Node.SignalledMEP(p, false), Fault: p.Ends(),
		InferredLoss: measures(mpls.ChannelInferredLoss), Delay: measures(mpls.ChannelDelay), MinQueryInterval: config.MinQueryInterval,
		Keys: make(map[bfd.KeyID]bfd.AuthType), RequireAuth: a.gate.RequireAuth,
	}
	if o.proposed.Extras(o.dialect).Modes&oamtlv.DirectLoss != 0 && measures(mpls.ChannelDirectLoss) {
		err := a.meter.Count(p)
		if caps.DirectLoss = err == nil; err != nil {
			a.sampled.Warn("cannot count a path's traffic", zap.String("name", p.Name), zap.Error(err))
		}
	}
	if only := a.configuredKey(o.request); only != nil {
		caps.Keys[only.ID()], caps.RequireAuth = only.Type(), true
		return caps
	}
	for id, key := range a.Config.Keys {
		caps.Keys[id] = key.Type()
	}
	return caps
}

// forbids refuses the changes that would weaken a session or take it Down. A key
// may be added before it is Up, for an ingress whose fallback got here first.
func (s *session) forbids(d oamtlv.Dialect, next *oamtlv.Agreement, key *bfd.Key) *oamtlv.Refusal {
	switch {
	case next.Encap != s.agreed.Encap, next.Mode != s.agreed.Mode, (next.Functions&(oamtlv.CC|oamtlv.CV) != 0) != s.hasBFD():
		return oamtlv.Refuse(d, oamtlv.UnsupportedEncap, "a session cannot change its encapsulation or its mode, or drop its continuity check")
	case !path.CanRoll(s.key, key) && (s.key != nil || s.isUp()):
		return oamtlv.Refuse(d, oamtlv.UnsupportedAuthType, "a session's key can only be changed for one that is no weaker")
	default:
		return nil
	}
}
