package session

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

const noAnswerToRFC7759 = "the egress did not answer the rfc7759 request"

// TakeReply takes a reply that Requests.Expects. A router may answer from any address.
func (in *Ingress) TakeReply(env Env, m *lspping.Message, from netip.Addr) (a Actions) {
	if !in.s.IsUp() && from != in.Requests.Replier {
		a.ExpectFrom = &from
	}
	dialect := in.Requests.answered(m, from, env.Uptime)
	oldProblem, wasWrongFEC := in.Problem, in.verdict == defect.WrongFEC
	in.Problem = in.readReply(env.Node, dialect, m, &a)
	in.verdict = verdictOf(m.Result.Code, in.Problem != "")
	asksAgain := in.followKeyChange(dialect, m.Result.Code, &a)
	if asksAgain {
		a.wakeIn(0)
		return a
	}
	if in.confirmation == sinkLost {
		in.confirmation = confirmed
	}

	inOwnDialect, fecNews := dialect == in.asked.Dialect, wasWrongFEC != (in.verdict == defect.WrongFEC)
	wasAwaited := inOwnDialect && (in.confirmation == unconfirmed || in.change.isProposed())
	if in.s.IsUp() && (wasAwaited || in.confirmation == confirmed && fecNews) {
		in.confirmation = confirmed
		in.schedulePing(&a)
	}
	switch {
	case inOwnDialect && in.change.isProposed():
		in.concludeChange(&a)
	case inOwnDialect && in.change.isPostponed() && in.Problem == "":
		in.propose(in.s.Path().Monitor, &a)
	case in.Problem != "" && in.Problem != oldProblem && !fecNews: // a defect tells of the FEC
		a.notify(event.Refused, "")
	}
	return a
}

// WasAccepted reports whether the latest reply agreed to the session.
func (in *Ingress) WasAccepted() bool {
	return in.verdict == defect.Accepted && in.Requests.Result.Code == lspping.Egress
}

// readReply acts on the reply to a request in that dialect, and returns what was wrong with it.
func (in *Ingress) readReply(node *config.Config, dialect oamtlv.Dialect, m *lspping.Message, a *Actions) (problem string) {
	mayFallBack := in.asked.MayFallBack && dialect == oamtlv.RFC7759
	if code := m.Result.Code; code != lspping.Egress {
		if !mayFallBack || code != lspping.Malformed && code != lspping.NotUnderstood {
			return fmt.Sprintf("%s (return code %d)", in.meaningOf(dialect, m.Result), uint8(code))
		}
		in.fallBack(fmt.Sprintf("the egress does not understand rfc7759 (return code %d)", uint8(code)), a)
		return ""
	}
	if raw, ok := oamtlv.Find(dialect, m); ok {
		if err := in.agree(node, dialect, raw, a); err != nil {
			return fmt.Sprintf("the egress's %v reply cannot be used: %v", dialect, err)
		}
		return ""
	}
	found, _ := lspping.Find[lspping.BFDDiscriminator](m)
	remote := bfd.Discriminator(found)
	switch {
	case mayFallBack:
		in.fallBack("the egress ignored the rfc7759 TLV", a)
	case dialect != oamtlv.RFC5884:
		return fmt.Sprintf("the egress ignored the %v TLV; it may know only rfc5884", dialect)
	case in.asked.MayFallBack && in.egress == mayKnowRFC7759 && (remote == 0 || remote != in.s.Terms.Remote):
		// The RFC 7759 request may only have been lost, so it will be tried again.
		in.runAsRFC5884(noAnswerToRFC7759, a)
	}
	a.Remote = remote
	return ""
}

// agree puts the terms of an OAM Functions TLV in force.
func (in *Ingress) agree(node *config.Config, dialect oamtlv.Dialect, raw lspping.RawTLV, a *Actions) error {
	got, err := oamtlv.Decode(dialect, raw.Value)
	if err != nil {
		return err
	}
	terms, err := oamtlv.Conclude(dialect, in.Proposal(node), got, in.asked.Timers, in.asked.Encap)
	if err != nil {
		return err
	}
	if _, far := node.Node.AgreedMEPs(in.s.mepPath(), true, terms.RemoteMEP); far == nil && terms.RemoteMEP == nil && terms.Functions&oamtlv.CV != 0 {
		return errors.New("it has no MEP-ID")
	}
	keepOwnClasses(&terms, in.asked)
	in.s.Dialect, in.egress, in.fallback = dialect, mayKnowRFC7759, ""
	a.Remote = terms.Remote
	changed := in.s.setTerms(terms, in.asked.Class)
	if changed {
		a.notify(event.Agreed, "")
	}
	return nil
}

// fallBack settles on RFC 5884, and asks in it at once if the session needs that.
func (in *Ingress) fallBack(why string, a *Actions) {
	in.egress = knowsOnlyRFC5884
	in.runAsRFC5884(why, a)
	if !in.s.IsUp() {
		a.wakeIn(0)
	}
}

// runAsRFC5884 keeps the key, so a fallback cannot be used to strip it.
func (in *Ingress) runAsRFC5884(why string, a *Actions) {
	if in.s.Dialect != oamtlv.RFC5884 {
		a.notify(event.FellBack, "")
	}
	in.s.Dialect, in.fallback = oamtlv.RFC5884, why
	in.s.setTerms(unsignalled(in.asked), in.asked.Class)
}
