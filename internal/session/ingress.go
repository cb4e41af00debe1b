package session

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

const (
	// A request is repeated after firstRetry, then ever more slowly up to LastRetry.
	firstRetry = 500 * time.Millisecond
	// LastRetry is the longest time between two requests while the session is not Up.
	LastRetry = 5 * time.Second
	// FirstResend is the first wait after a request that could not be sent, as while ARP runs.
	FirstResend = 20 * time.Millisecond
	// afterChange leaves time for a reply that BFD overtook, or for BFD to recover.
	afterChange = 200 * time.Millisecond
	// confirmTries is how often a session that is Up asks again for a reply.
	confirmTries = 3
)

// An Ingress is the role of the end that asks for the session. Its timer is for the next
// request. While the session is Up, the same request is the periodic ping (RFC 5884 section 4).
type Ingress struct {
	s *Session
	// asked is the monitor that the requests ask for.
	asked *path.Monitor
	// change is set while the egress has not agreed to a new monitor of the path.
	change *change
	// Branch is nil without multipath, and until the first trace.
	Branch *Branch

	Requests Requests
	// Problem is what was wrong with the latest request or reply.
	Problem string
	// fallback says why the session runs as RFC 5884, while it does.
	fallback string

	// Handle is the Sender's Handle of the requests. The caller sets it.
	Handle       uint32
	confirmation confirmation
	egress       egressKind
	verdict      defect.Reply
	// asksWithOldKey is set for one request, after the egress has refused the next key.
	asksWithOldKey bool
}

// A confirmation says whether a session that is Up must go on asking.
type confirmation uint8

const (
	// unconfirmed has had no reply that decides the dialect and the terms.
	unconfirmed confirmation = iota
	confirmed
	// sinkLost is a source whose periodic pings get no reply.
	sinkLost
)

// An egressKind is what the replies have shown about the egress.
type egressKind uint8

const (
	mayKnowRFC7759 egressKind = iota
	knowsOnlyRFC5884
)

// A Branch is the equal-cost way that a session takes.
type Branch struct {
	Destination netip.Addr
	// Routers is as the latest trace that got through found them.
	Routers []string
}

// NewIngress returns a session of the flow's path. Its first request is due at once.
func NewIngress(env Env, flow path.Flow, local bfd.Discriminator) *Ingress {
	return newIngress(env, flow, local, flow.Path.Monitor)
}

func newIngress(env Env, flow path.Flow, local bfd.Discriminator, m *path.Monitor) *Ingress {
	in := &Ingress{asked: m}
	in.s = newSession(env, Config{Flow: flow, Local: local, Dialect: m.Dialect, Key: m.Key, Terms: unsignalled(m), Channel: m.Channel})
	in.s.Role = in
	return in
}

// OnBranch returns a further session of the same path, on another equal-cost branch. It
// first asks for what the egress is known to accept.
func (in *Ingress) OnBranch(env Env, local bfd.Discriminator, branch *Branch) *Ingress {
	flow := in.s.Flow
	flow.Steer(branch.Destination)
	next := newIngress(env, flow, local, in.asked)
	next.Branch = branch
	if in.change.isUndone() {
		next.change = &change{state: postponed}
	}
	return next
}

// Session returns the session that has this role.
func (in *Ingress) Session() *Session { return in.s }

// HasLostSink reports whether this is a source whose egress no longer answers. BFD cannot
// tell, since a source stays Up when it hears nothing (RFC 6428 section 3.7.5).
func (in *Ingress) HasLostSink() bool { return in.confirmation == sinkLost }

func (in *Ingress) monitor() *path.Monitor { return in.asked }

func (in *Ingress) kind() defect.Kind {
	if in.s.Terms.Encap == oamtlv.UDP {
		return defect.IngressOverUDP
	}
	return defect.Bootstrapped
}

// A Sender sends an echo request along the session's flow.
type Sender func(lspping.Message) error

// Request sends the next request, or gives up on the reply that the last ones waited for.
func (in *Ingress) Request(env Env, send Sender) (a Actions) {
	s, unanswered := in.s, in.Requests.Unanswered
	switch {
	case s.Admin == Disabled:
	case in.change.isProposed() && unanswered >= changeTries:
		in.undoChange("the egress did not answer; it may be over a limit of its accept section", postponed, &a)
	case !in.change.isProposed() && s.IsUp() && in.confirmation == unconfirmed && unanswered >= confirmTries:
		in.confirmation = confirmed
		if in.asked.MayFallBack {
			in.fallBack(noAnswerToRFC7759, &a)
		}
		in.schedulePing(&a)
	default:
		in.sendRequest(env, send, &a)
	}
	return a
}

func (in *Ingress) sendRequest(env Env, send Sender, a *Actions) {
	s, r, dialect := in.s, &in.Requests, in.nextDialect()
	tlvs, err := in.requestTLVs(env.Node, dialect)
	if err == nil {
		err = send(lspping.Message{ReplyMode: in.asked.ReplyMode, Handle: in.Handle, Sequence: r.Sequence + 1, TLVs: tlvs})
	}
	if err != nil {
		in.Problem = fmt.Sprintf("cannot send to %v on the link %s: %v", s.Path().Out.Hop(), s.Path().Out.Link, err)
		a.wakeIn(backoff(FirstResend, r.Unsent))
		r.Unsent++
		return
	}
	if r.Unsent > 0 || r.Unanswered > 1 {
		in.Problem = "" // it is no longer the latest news
	}
	r.sent(dialect, env.Uptime)
	a.Traces |= FindBranches
	if in.confirmation == confirmed && s.IsUp() && in.needsSink() && r.Unanswered > confirmTries {
		in.confirmation = sinkLost
	}
	if s.IsUp() && in.confirmation != unconfirmed && !in.change.isProposed() {
		in.schedulePing(a)
		return
	}
	a.wakeIn(backoff(firstRetry, r.tries))
	r.tries++
}

func backoff(first time.Duration, tries int32) time.Duration {
	return min(first<<min(tries, 16), LastRetry)
}

// nextDialect falls back on every second retry while nothing answers, for an egress that
// drops a request with a TLV that it does not know.
func (in *Ingress) nextDialect() oamtlv.Dialect {
	unanswered := in.Requests.Unanswered
	triesOlder := !in.s.IsUp() && unanswered > 0 && unanswered%2 == 0
	if in.asked.MayFallBack && (in.egress == knowsOnlyRFC5884 || triesOlder) {
		return oamtlv.RFC5884
	}
	return in.asked.Dialect
}

// schedulePing sets the timer of a session that is Up.
func (in *Ingress) schedulePing(a *Actions) {
	switch interval := in.asked.VerifyInterval; {
	case in.awaitsReply():
		a.wakeIn(min(cmp.Or(interval, LastRetry), LastRetry))
	case interval > 0:
		a.wakeIn(interval)
	default:
		a.stopTimer()
	}
}

// awaitsReply reports whether a session that is Up has a doubt that only a reply can end.
func (in *Ingress) awaitsReply() bool {
	s := in.s
	lacksTerms := s.Dialect != oamtlv.RFC5884 && s.Terms.Remote == 0 && in.asked.ReplyMode != lspping.ReplyNone
	doubtsSink := in.needsSink() && in.Requests.Unanswered > 1 || in.confirmation == sinkLost
	return lacksTerms || doubtsSink || s.Keying == KeyChanging || in.verdict == defect.WrongFEC || in.change.isPostponed()
}

// needsSink reports whether this is a source that can check on its sink by LSP Ping.
func (in *Ingress) needsSink() bool {
	return in.s.Terms.Mode == bfd.Source && in.asked.ReplyMode != lspping.ReplyNone
}

func (in *Ingress) moved(_ Env, leftUp bool, a *Actions) {
	if leftUp {
		in.wentDown(a)
	}
	if in.s.IsUp() {
		in.cameUp(a)
	}
}

// wentDown starts over, since the egress may have restarted, even with other software.
func (in *Ingress) wentDown(a *Actions) {
	s := in.s
	in.Requests.tries, in.Requests.Unanswered = 0, 0
	in.confirmation, in.egress = unconfirmed, mayKnowRFC7759
	if in.verdict == defect.Refused {
		in.verdict = defect.NoReply // it is older than this news
	}
	a.wakeIn(afterChange)
	if in.asked.Locate && s.Admin == Enabled && s.Link == LinkUp && s.BFD.PeerState != bfd.AdminDown {
		a.Traces |= Locate
	}
}

func (in *Ingress) cameUp(a *Actions) {
	s, r := in.s, &in.Requests
	r.tries, r.Unanswered, in.Problem, in.verdict = 0, 0, "", defect.NoReply
	a.Traces |= DropLocation | DoubtBranches // the latest trace may have come before the path worked
	knowsTerms := in.egress == knowsOnlyRFC5884 || in.asked.Dialect == oamtlv.RFC5884 || s.Terms.Remote == s.BFD.Remote
	switch {
	case in.change.isProposed() || !knowsTerms:
		if !in.change.isProposed() && r.latestDialect() == oamtlv.RFC5884 {
			in.runAsRFC5884(noAnswerToRFC7759, a)
		}
		in.confirmation = unconfirmed
		a.wakeIn(afterChange)
	case s.BFD.Downs > 0 && r.IsOutstanding() && in.asked.VerifyInterval > 0:
		in.confirmation = confirmed
		a.wakeIn(afterChange) // BFD recovered by itself, and the path may have changed
	default:
		in.confirmation = confirmed
		in.schedulePing(a)
	}
}

func (in *Ingress) retry(a *Actions) {
	r := &in.Requests
	r.tries, r.Unsent, r.Unanswered = 0, 0, 0
	a.wakeIn(0)
}
