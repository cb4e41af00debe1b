package bootstrap

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/trace"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

const (
	// A request is repeated after firstRetry, then ever more slowly up to lastRetry.
	firstRetry = 500 * time.Millisecond
	lastRetry  = 5 * time.Second
	// firstResend is the same for one that could not be sent, as while ARP runs.
	firstResend = 20 * time.Millisecond
	// afterChange leaves time for a reply that BFD overtook, or for BFD to recover.
	afterChange = 200 * time.Millisecond
	// confirmTries is how often a session that is Up asks again for its reply.
	confirmTries = 3
	// replyWindow is how many of the latest requests may still be answered.
	replyWindow = 4
)

// An ingress is the state of the end that asks.
type ingress struct {
	handle   uint32
	sequence uint32 // of the latest request
	answered uint32 // no reply up to this one counts any more
	// These are of the requests that may still be answered. The times count from the agent's start.
	sentIn [replyWindow]oamtlv.Dialect
	sentAt [replyWindow]time.Duration

	tries      int32 // since the session was last Up
	unsent     int32 // in a row
	unanswered int32 // in a row

	// settled says that an answer has decided the dialect, so there is no need to
	// ask again while Up. legacy says that it was decided against RFC 7759.
	settled, legacy    bool
	locating, sinkLost bool
	postponements      uint8
	verdict            defect.Reply
	fallback           string // why, while the session runs as RFC 5884
	problem            string // with the latest request or reply

	// These are of the latest reply. rtt is negative if a request has followed it.
	replier netip.Addr
	replied uint32
	result  lspping.Result
	rtt     time.Duration

	beforeChange  *path.Monitor // while a change waits for the egress's answer
	refusedChange string        // why the latest was not made
	postponed     *path.Monitor // a change that got no clear answer, until the egress is heard again

	spread   *spread       // nil until its path has had multipath
	branch   *Branch       // nil without multipath, and until the first trace
	location *trace.Branch // as traced since the session left Up
}

// startIngress starts a path's session, or one for each branch on which its predecessor had failed.
func (a *Agent) startIngress(p *path.Path) {
	failures := a.failuresOf(p, unsignalled(p.Monitor).Mode)
	var shared *spread
	if p.Monitor.Multipath {
		shared = new(spread)
	} else {
		failures = failures[:min(len(failures), 1)]
	}
	for i, failure := range failures {
		flow, branch := a.flowFor(p), (*Branch)(nil)
		if failure.Entropy.Port != 0 {
			flow.Entropy = failure.Entropy
		}
		if shared != nil && failure.Routers != nil {
			branch = &Branch{flow.Destination(), failure.Routers}
		}
		a.startBranch(flow, shared, branch, &failures[i])
	}
	if len(failures) == 0 {
		a.startBranch(a.flowFor(p), shared, nil, nil)
	}
}

func (a *Agent) startBranch(flow path.Flow, shared *spread, branch *Branch, failure *Failure) {
	p := flow.Path
	s := &session{
		local: unused(a.Random, a.sessions), flow: flow, dialect: p.Monitor.Dialect, key: p.Monitor.Key,
		agreed:  unsignalled(p.Monitor),
		ingress: &ingress{spread: shared, branch: branch},
	}
	if p.Monitor.Functions&oamtlv.CV != 0 {
		s.local = a.stableDiscriminator(p, s.agreed.Mode, 0, s.key)
	}
	a.awaitReplies(s)
	a.start(s, failure)
	a.requestIn(s, 0)
}

func (a *Agent) awaitReplies(s *session) {
	s.ingress.handle = unused(a.Random, a.waiting)
	a.waiting[s.ingress.handle] = func(r *reply) bool { return a.takeReply(s, r) }
}

// unsignalled is what an ingress runs while no OAM Functions TLV has come back.
func unsignalled(m *path.Monitor) oamtlv.Agreement {
	terms := oamtlv.Agreement{Functions: oamtlv.CC, Encap: m.Encap, Timers: m.Timers, NegotiateInBFD: true}
	if m.Independent {
		terms.Mode, terms.Timers.RequiredMinRx = bfd.Source, 0
	}
	return terms
}

// requestIn sends the next request after about d, or later if the next hop has
// had its share.
func (a *Agent) requestIn(s *session, d time.Duration) {
	if d > 0 {
		d -= time.Duration(a.Random.Int64N(int64(d / 4)))
	}
	a.after(&s.timer, d, func() {
		wait := a.pacer(s.path().Out).ReserveN(a.Now(), 1).DelayFrom(a.Now())
		a.after(&s.timer, wait, func() { a.request(s) })
	})
}

func (a *Agent) pacer(out *path.Out) *rate.Limiter {
	if a.pacers[out.NextHop] == nil { // next hops without IP share one
		perSecond := a.Config.Node.RequestRate
		a.pacers[out.NextHop] = rate.NewLimiter(rate.Limit(perSecond), max(perSecond/100, 1))
	}
	return a.pacers[out.NextHop]
}

func backoff(first time.Duration, tries int32) time.Duration {
	return min(first<<min(tries, 16), lastRetry)
}

// request sends a bootstrap request. While the session is Up, the same request
// is the periodic ping (RFC 5884 section 4).
func (a *Agent) request(s *session) {
	in, m := s.ingress, s.path().Monitor
	switch changing := in.beforeChange != nil; {
	case s.disabled:
		return
	case changing && in.unanswered >= changeTries:
		a.undoChange(s, "the egress did not answer; it may be over a limit of its accept section", true)
		return
	case !changing && s.isUp() && !in.settled && in.unanswered >= confirmTries:
		if in.settled = true; m.MayFallBack {
			a.fallBack(s, noAnswerToRFC7759)
		}
		a.verifyLater(s)
		return
	}

	dialect := in.nextDialect(m, s.isUp())
	tlvs, err := a.proposalTLVs(s, dialect)
	if err == nil {
		err = a.sendRequest(&s.flow, lspping.Message{ReplyMode: m.ReplyMode, Handle: in.handle, Sequence: in.sequence + 1, TLVs: tlvs})
	}
	if err != nil {
		in.problem = fmt.Sprintf("cannot send to %v on the link %s: %v", s.path().Out.Hop(), s.path().Out.Link, err)
		a.requestIn(s, backoff(firstResend, in.unsent))
		in.unsent++
		return
	}
	if in.unsent > 0 || in.unanswered > 1 {
		in.problem = "" // it is no longer the latest news
	}
	if in.sequence++; in.rtt < 0 {
		a.counts.Asked.Unanswered++
	}
	in.sentIn[in.sequence%replyWindow], in.sentAt[in.sequence%replyWindow] = dialect, a.Now().Sub(a.began)
	in.unsent, in.rtt = 0, -1
	in.unanswered++
	a.explore(s)
	if s.isUp() && s.isUnansweredSource(confirmTries+1) {
		in.sinkLost = true
		a.updateDefects(s)
	}
	if s.isUp() && in.settled && in.beforeChange == nil {
		a.verifyLater(s)
		return
	}
	a.requestIn(s, backoff(firstRetry, in.tries))
	in.tries++
}

// lastPing describes the latest request, or the one that was answered after it.
func (a *Agent) lastPing(in *ingress) *Probe {
	p := &Probe{Sequence: in.sequence}
	if in.rtt >= 0 {
		p = &Probe{Sequence: in.replied, Answered: true, From: in.replier, Result: in.result, RTT: in.rtt}
	}
	p.Sent = a.Now().Add(in.sentAt[p.Sequence%replyWindow] - a.Now().Sub(a.began))
	return p
}

// nextDialect falls back on every second retry while nothing answers, for an
// egress that drops a request with a TLV that it does not know.
func (in *ingress) nextDialect(m *path.Monitor, up bool) oamtlv.Dialect {
	if m.MayFallBack && (in.legacy || !up && in.unanswered > 0 && in.unanswered%2 == 0) {
		return oamtlv.RFC5884
	}
	return m.Dialect
}

func (a *Agent) verifyLater(s *session) {
	if interval := s.path().Monitor.VerifyInterval; s.awaitsReply() {
		a.requestIn(s, min(cmp.Or(interval, lastRetry), lastRetry))
	} else if interval > 0 {
		a.requestIn(s, interval)
	} else {
		a.timers.Stop(&s.timer)
	}
}

// awaitsReply reports whether a session that is Up has something that only a reply can end.
func (s *session) awaitsReply() bool {
	unconfirmed := s.dialect != oamtlv.RFC5884 && s.agreed.Remote == 0 && s.path().Monitor.ReplyMode != lspping.ReplyNone
	return unconfirmed || s.isUnansweredSource(2) || s.ingress.sinkLost || s.rolling || s.ingress.verdict == defect.WrongFEC || s.ingress.postponed != nil
}

// isUnansweredSource reports whether s is a source whose last so many requests have no reply.
func (s *session) isUnansweredSource(requests int32) bool {
	return s.agreed.Mode == bfd.Source && s.path().Monitor.ReplyMode != lspping.ReplyNone && s.ingress.unanswered >= requests
}

// ingressMoved follows a change of the session's state.
func (a *Agent) ingressMoved(s *session, leftUp bool) {
	in := s.ingress
	if leftUp {
		// The egress may have restarted, even with other software.
		in.tries, in.unanswered, in.settled, in.legacy = 0, 0, false, false
		a.requestIn(s, afterChange)
		if s.path().Monitor.Locate && !s.disabled && !s.linkDown && s.status.peerState != bfd.AdminDown {
			a.locate(s)
		}
	}
	if !s.isUp() {
		return
	}
	in.tries, in.unanswered, in.problem, in.location = 0, 0, "", nil
	if in.spread != nil && !in.spread.settled { // the latest trace may have come before the path
		in.spread.explored = time.Time{}
		a.explore(s)
	}
	switch {
	case in.beforeChange != nil:
	case in.legacy, s.path().Monitor.Dialect == oamtlv.RFC5884, s.agreed.Remote == s.status.remote:
		in.settled = true
		if s.status.Downs > 0 && in.rtt < 0 && s.path().Monitor.VerifyInterval > 0 {
			a.requestIn(s, afterChange) // BFD recovered by itself, and the path may have changed
		} else {
			a.verifyLater(s)
		}
		return
	case in.sentIn[in.sequence%replyWindow] == oamtlv.RFC5884:
		a.runAsRFC5884(s, noAnswerToRFC7759)
	}
	in.settled = false
	a.requestIn(s, afterChange)
}
