package bootstrap

import (
	"errors"
	"fmt"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

const noAnswerToRFC7759 = "the egress did not answer the rfc7759 request"

// takeReply handles the reply to one of a session's requests. It goes by handle
// and sequence number alone, since a router may answer from any address.
func (a *Agent) takeReply(s *session, r *reply) bool {
	in := s.ingress
	if in.sequence-r.Sequence >= min(in.sequence-in.answered, replyWindow) {
		return false
	}
	if !s.isUp() && r.from != in.replier {
		a.Loop.ExpectFrom(s.local, r.from)
	}
	in.sinkLost = false
	asked := in.sentIn[r.Sequence%replyWindow]
	in.answered, in.unanswered, in.replier = r.Sequence, 0, r.from
	in.replied, in.result, in.rtt = r.Sequence, r.Result, a.Now().Sub(a.began)-in.sentAt[r.Sequence%replyWindow]

	problem, wasWrongFEC, inOwnDialect := in.problem, in.verdict == defect.WrongFEC, asked == s.path().Monitor.Dialect
	in.problem = a.judgeReply(s, asked, r)
	in.verdict = verdictOf(r.Result.Code, in.problem != "")
	isWrongFEC := in.verdict == defect.WrongFEC
	if in.problem == "" && r.Result.Code == lspping.Egress {
		a.counts.Asked.Accepted++
	} else {
		a.counts.Asked.Refused++
	}
	if s.isUp() && inOwnDialect && (!in.settled || in.beforeChange != nil) || s.isUp() && in.settled && isWrongFEC != wasWrongFEC {
		in.settled = true
		a.verifyLater(s)
	}
	switch {
	case in.beforeChange != nil && inOwnDialect && in.problem != "":
		a.undoChange(s, in.problem, isWrongFEC)
	case in.beforeChange != nil && inOwnDialect:
		in.beforeChange, in.refusedChange = nil, ""
	case in.postponed != nil && inOwnDialect && in.problem == "":
		a.retryChange(s)
	case isWrongFEC == wasWrongFEC && in.problem != problem && in.problem != "":
		a.publish(event.Refused, s)
	}
	a.updateDefects(s)
	return true
}

// judgeReply acts on a reply, and returns what was wrong with it.
func (a *Agent) judgeReply(s *session, asked oamtlv.Dialect, r *reply) string {
	mayFallBack := s.path().Monitor.MayFallBack && asked == oamtlv.RFC7759
	if code := r.Result.Code; code != lspping.Egress {
		if !mayFallBack || code != lspping.Malformed && code != lspping.NotUnderstood {
			return explainResult(s, asked, r)
		}
		a.fallBack(s, fmt.Sprintf("the egress does not understand rfc7759 (return code %d)", uint8(code)))
		return ""
	}

	if raw, ok := oamtlv.Find(asked, &r.Message); ok {
		if err := a.conclude(s, asked, raw); err != nil {
			return fmt.Sprintf("the egress's %v reply cannot be used: %v", asked, err)
		}
		return ""
	}
	remote, _ := lspping.Find[lspping.BFDDiscriminator](&r.Message)
	switch {
	case mayFallBack:
		a.fallBack(s, "the egress ignored the rfc7759 TLV")
	case asked != oamtlv.RFC5884:
		return fmt.Sprintf("the egress ignored the %v TLV; it may know only rfc5884", asked)
	case s.path().Monitor.MayFallBack && !s.ingress.legacy && (remote == 0 || bfd.Discriminator(remote) != s.agreed.Remote):
		// The RFC 7759 request may only have been lost, so it will be tried again.
		a.runAsRFC5884(s, noAnswerToRFC7759)
	}
	a.setRemote(s, bfd.Discriminator(remote))
	return ""
}

func (a *Agent) conclude(s *session, d oamtlv.Dialect, raw lspping.RawTLV) error {
	got, err := oamtlv.Decode(d, raw.Value)
	if err != nil {
		return err
	}
	m := s.path().Monitor
	agreed, err := oamtlv.Conclude(d, a.proposal(s), got, m.Timers, m.Encap)
	if err != nil {
		return err
	}
	if _, far := a.Config.Node.AgreedMEPs(s.path(), true, agreed.RemoteMEP); far == nil && agreed.Functions&oamtlv.CV != 0 {
		return errors.New("it has no MEP-ID")
	}
	s.dialect, s.ingress.legacy, s.ingress.fallback, s.ingress.problem = d, false, "", ""
	a.setRemote(s, agreed.Remote)
	if a.apply(s, agreed) {
		a.publish(event.Agreed, s)
	}
	return nil
}

// fallBack settles on RFC 5884, and asks in it at once if the session needs that.
func (a *Agent) fallBack(s *session, why string) {
	s.ingress.legacy = true
	a.runAsRFC5884(s, why)
	if !s.isUp() {
		a.requestIn(s, 0)
	}
}

// runAsRFC5884 keeps the key, so a fallback cannot be used to strip it.
func (a *Agent) runAsRFC5884(s *session, why string) {
	isNews := s.dialect != oamtlv.RFC5884
	s.dialect, s.ingress.fallback = oamtlv.RFC5884, why
	if a.apply(s, unsignalled(s.path().Monitor)); isNews {
		a.counts.FellBack++
		a.publishWhy(event.FellBack, s, a.fallback(s).String())
	}
}
