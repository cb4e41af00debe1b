package loop

import (
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/bucket"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/lspping"
)

const (
	// repliesPerSource and repliesInAll are above what any node asks for, in a second.
	repliesPerSource, repliesInAll = 50_000, 100_000
	// signalsPerPath is the same for the fault, loss and delay messages under one label.
	signalsPerPath = 10_000

	echoTypeAt = 4 // RFC 8029 section 3
)

// A floodgate drops a flood before it fills a queue, in which it would crowd out other sources.
// It lets twice the policy's rates through. The agent, which reads each request, is exact.
type floodgate struct {
	policy                                     *accept.Policy
	request, stranger, reply, anyReply, signal bucket.Rate

	requests, replies, signals         bucket.Table
	strangers, allReplies, lostReplies bucket.Bucket
}

func (g *floodgate) setPolicy(p *accept.Policy) {
	const burst = time.Second / 2
	g.policy, g.request, g.stranger = p, bucket.PerSecond(2*p.RequestRate, burst), bucket.PerSecond(2*accept.StrangerRate, burst)
	g.reply, g.anyReply, g.signal = bucket.PerSecond(repliesPerSource, burst), bucket.PerSecond(repliesInAll, burst), bucket.PerSecond(signalsPerPath, burst/10)
}

// admitsEcho takes a message without IP as coming from its label.
func (l *Loop) admitsEcho(a *arrival) bool {
	g := &l.floodgate
	isRequest := len(a.Message) <= echoTypeAt || lspping.MessageType(a.Message[echoTypeAt]) != lspping.Reply
	switch {
	case !isRequest:
		return l.admitsReply(a)
	case a.HasIP() && !g.policy.Allows(a.Src.Addr()):
		return g.strangers.Take(l.now, g.stranger)
	default:
		return a.bucketIn(&g.requests).Take(l.now, g.request)
	}
}

func (l *Loop) admitsReply(a *arrival) bool {
	g := &l.floodgate
	return a.bucketIn(&g.replies).Take(l.now, g.reply) && g.allReplies.Take(l.now, g.anyReply)
}

func (l *Loop) admitsSignal(a *arrival) bool {
	return l.floodgate.signals.Of(uint64(a.channel())).Take(l.now, l.floodgate.signal)
}

func (a *arrival) bucketIn(t *bucket.Table) *bucket.Bucket {
	if a.HasIP() {
		return t.OfAddress(a.Src.Addr())
	}
	return t.Of(uint64(a.channel()))
}

// SetAccept gives the loop another policy.
func (l *Loop) SetAccept(p *accept.Policy) { l.post(func() { l.floodgate.setPolicy(p) }) }
