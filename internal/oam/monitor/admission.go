package monitor

import (
	"errors"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/oam/responder"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// Admission starts, changes and ends the sessions that other nodes ask for, within the limits
// of the accept section.
type Admission struct{ t *Table }

// Bootstrap handles whatever a request with a valid FEC asks for.
func (ad Admission) Bootstrap(r *responder.Request) responder.Verdict {
	o, unreadable := session.ReadOffer(&r.Message, r.From)
	if o == nil {
		return responder.Answer(lspping.Egress, drop.None)
	}
	o.Path, o.HasIP, o.OnChannel = r.Path, r.Came.HasIP(), r.Came.Channel != 0
	if r.FECs.Bottom() == nil { // a Nil FEC alone
		o.Path = ad.t.Paths.OfLabel(r.Came.BottomLabel())
	}
	if !o.From.IsValid() && o.Path != nil { // a Source Identifier TLV is optional (RFC 6426 section 2.2.2)
		o.From = ad.t.Router.Node.IngressAddress(o.Path)
	}
	v := ad.judge(r, o, unreadable)
	switch served := &ad.t.counts.Served; v.Result.Code {
	case lspping.Egress:
		served.Accepted++
	case 0:
		served.Unanswered++
	default:
		served.Refused++
	}
	return v
}

func (ad Admission) judge(r *responder.Request, o *session.Offer, unreadable *session.OfferError) responder.Verdict {
	switch {
	case !ad.t.Gate.Allows(o.From):
		return ad.refuse(r, o, &session.Refusal{Counted: drop.SourceNotAccepted, Reason: "its source is not in accept.from"})
	case unreadable != nil && errors.Is(unreadable.Err, oamtlv.ErrNotUnderstood):
		return responder.Answer(lspping.NotUnderstood, drop.EchoNotUnderstood, lspping.ErroredTLVs{unreadable.TLV})
	case unreadable != nil, o.Dialect == oamtlv.RFC5884 && o.Remote == 0:
		return responder.Answer(lspping.Malformed, drop.EchoMalformed)
	case o.Path == nil: // a Nil FEC on top skipped the validation, which a session needs
		return responder.Verdict{Result: lspping.Result{Code: lspping.NoMapping, Subcode: 1}}
	}
	if asked, _ := lspping.Find[lspping.BFDReversePath](&r.Message); len(asked) > 0 {
		o.Via = ad.t.Paths.Leading(lspping.FECStack(asked))
		if o.Via == nil || !o.HasIP || asked.IsMulticast() {
			return refuseReversePath(r, asked)
		}
	}
	reply, refusal := ad.admit(o)
	if refusal != nil {
		return ad.refuse(r, o, refusal)
	}
	ad.noteArrival(r, o)
	v := responder.Answer(lspping.Egress, drop.None, reply)
	if plain := o.Beside(&r.Message); plain != nil {
		second := ad.judge(r, plain, nil)
		v.TLVs, v.Counted = append(v.TLVs, second.TLVs...), second.Counted
	}
	return v
}

// NoteMisforwarded is for a request that the kernel would not have delivered. If it is for a
// session, that learns by which link its path now comes.
func (ad Admission) NoteMisforwarded(r *responder.Request) {
	if o, unreadable := session.ReadOffer(&r.Message, r.From); o != nil && unreadable == nil {
		o.Path = r.Path
		ad.noteArrival(r, o)
	}
}

func (ad Admission) noteArrival(r *responder.Request, o *session.Offer) {
	e := ad.t.byEgress[o.Key()]
	if e == nil || e.ended {
		return
	}
	ad.t.followIngress(e, o.Path)
	ad.t.Forwarding.noteArrival(e, r.Came.Link, len(r.Came.Labels) > 0)
}

// refuseReversePath is RFC 9612 section 3.1.
func refuseReversePath(r *responder.Request, asked lspping.BFDReversePath) responder.Verdict {
	code := lspping.NoReversePath
	if asked.IsMulticast() {
		code = lspping.MulticastReversePath
	}
	discriminator, _ := lspping.Find[lspping.BFDDiscriminator](&r.Message)
	return responder.Answer(code, drop.Refused, discriminator, asked)
}

func (ad Admission) refuse(r *responder.Request, o *session.Offer, refusal *session.Refusal) responder.Verdict {
	if refusal.Reason != "" {
		what := "refused a bootstrap request"
		if refusal.Code == 0 {
			what = "dropped a bootstrap request"
		}
		ad.t.SampledLog.Warn(what, zap.Stringer("source", o.From), zap.Stringer("fec", r.FECs), zap.String("reason", refusal.Reason))
	}
	return responder.Answer(refusal.Code, refusal.Counted)
}

var limitNames = map[drop.Reason]string{
	drop.SessionLimit:    "it would exceed accept.max_sessions or accept.max_sessions_per_source",
	drop.PacketRateLimit: "it would exceed accept.max_packet_rate, accept.max_packet_rate_per_source or accept.max_measure_rate",
}

// admit starts a session for an offer, or amends the one that its ingress has.
func (ad Admission) admit(o *session.Offer) (lspping.TLV, *session.Refusal) {
	t := ad.t
	e := t.byEgress[o.Key()]
	if e != nil && e.ended { // it is still saying AdminDown to the same discriminator
		t.silence(e)
		e = nil
	}
	var old *session.Egress
	var oldLoad accept.Load
	if e != nil {
		old, oldLoad = e.Role.(*session.Egress), accept.LoadOf(&e.Terms)
		if old.HasOvertaken(o) {
			return nil, &session.Refusal{Counted: drop.Refused}
		}
	}
	accepted, refusal := o.Judge(t.Config(), old, ad.resourcesFor(o, e))
	if refusal != nil {
		return nil, refusal
	}
	exceeded := t.Gate.Exchange(o.From, oldLoad, accept.LoadOf(&accepted.Terms))
	switch {
	case exceeded != drop.None:
		return nil, &session.Refusal{Counted: exceeded, Reason: limitNames[exceeded]}
	case old != nil:
		t.update(e, func(env session.Env) session.Actions { return old.Amend(env, o, accepted) })
		t.followNodeVRF(e)
	default:
		role := session.NewEgress(t.env(), o, accepted, t.Random)
		ad.retireOutdated(t.launch(role.Session(), launch{actions: role.RestartTimer(t.env())}))
	}
	return accepted.Reply, nil
}

// resourcesFor takes the session that the offer amends, or nil.
func (ad Admission) resourcesFor(o *session.Offer, old *entry) (r session.Resources) {
	t := ad.t
	switch {
	case old != nil:
		r.Local = old.Local
	case o.Proposed != nil && o.Proposed.Functions&oamtlv.CV != 0:
		r.Local = t.stableDiscriminator(o.Path, bfd.Sink, o.Remote, nil)
	default:
		r.Local = t.randomDiscriminator()
	}
	r.FormerKey = t.formerKeys.of(o.Path, o.From)
	if o.WantsDirectLoss(t.Config()) {
		err := t.Meter.Count(o.Path)
		r.CountsTraffic = err == nil
		if err != nil {
			t.SampledLog.Warn("cannot count a path's traffic", zap.String("name", o.Path.Name), zap.Error(err))
		}
	}
	return r
}

// followPolicy gives an egress the terms that the accept section now has for it, if the limits allow.
func (ad Admission) followPolicy(e *entry) {
	role, ok := e.Role.(*session.Egress)
	if !ok || e.ended {
		return
	}
	terms := role.WantedTerms(ad.t.Config())
	if terms == e.Terms {
		return
	}
	exceeded := ad.t.Gate.Exchange(role.From, accept.LoadOf(&e.Terms), accept.LoadOf(&terms))
	if exceeded == drop.None {
		ad.t.update(e, func(session.Env) session.Actions { return role.SetTerms(terms) })
	}
}

func (ad Admission) tearDown(e *entry) {
	t := ad.t
	t.retire(e, "the ingress removed it")
	t.Faults.SetFailed(e.Path(), false) // the ingress has just been heard on the path
	t.records.store(e.Path())
}

func (ad Admission) expire(e *entry, role *session.Egress) {
	isWitness := ad.t.records.isWitness
	needed := isWitness(e) && !ad.hasSuccessor(e, isWitness)
	ad.t.update(e, func(env session.Env) session.Actions { return role.Expire(env, needed) })
}

// retireOutdated follows news of a session. It ends those on the G-ACh that an earlier run of
// the same ingress has left. Their packets would be a mis-connectivity defect to a successor
// with CV, and an old sink would report the failure of a path that its successor shows to work.
func (ad Admission) retireOutdated(news *entry) {
	if news.ended || news.IsOwn() || news.Terms.Encap != oamtlv.GACh && !news.Verifies() {
		return
	}
	for _, e := range ad.t.on(news.Path()) {
		displaces := func(later *entry) bool { return later.Verifies() || e.Terms.Mode == bfd.Sink && later.IsUp() }
		if !e.IsOwn() && !e.IsUp() && e.Terms.Encap == oamtlv.GACh && e.HasBFD() && ad.hasSuccessor(e, displaces) {
			ad.t.retire(e, "the ingress has started another in its place")
		}
	}
}

// hasSuccessor reports whether the ingress of an egress has started a later session of that sort on its path.
func (ad Admission) hasSuccessor(e *entry, ofSort func(*entry) bool) bool {
	from := e.Role.(*session.Egress).From
	for other := range ad.t.byPath.All(e.Path().Name) {
		if role, ok := other.Role.(*session.Egress); ok && other.serial > e.serial && role.From == from && ofSort(other) {
			return true
		}
	}
	return false
}
