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
	// channelMessagesPerPath is the same for the fault, loss and delay messages under one label.
	channelMessagesPerPath = 10_000

	echoTypeAt = 4 // RFC 8029 section 3
)

// rateLimits drop a flood before it fills a queue and crowds out other senders. They pass
// twice the policy's rates; the agent then applies the exact ones.
type rateLimits struct {
	policy                                             *accept.Policy
	request, stranger, reply, anyReply, channelMessage bucket.Rate

	requests, replies, channelMessages bucket.Table
	strangers, allReplies, lostReplies bucket.Bucket
}

func (g *rateLimits) setPolicy(p *accept.Policy) {
	const burst = time.Second / 2
	g.policy, g.request, g.stranger = p, bucket.PerSecond(2*p.RequestRate, burst), bucket.PerSecond(2*accept.StrangerRate, burst)
	g.reply, g.anyReply, g.channelMessage = bucket.PerSecond(repliesPerSource, burst), bucket.PerSecond(repliesInAll, burst), bucket.PerSecond(channelMessagesPerPath, burst/10)
}

// admitsEcho takes a message without IP as coming from its label.
func (l *Loop) admitsEcho(a *arrival) bool {
	g := &l.rateLimits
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
	g := &l.rateLimits
	return a.bucketIn(&g.replies).Take(l.now, g.reply) && g.allReplies.Take(l.now, g.anyReply)
}

func (l *Loop) admitsChannelMessage(a *arrival) bool {
	return l.rateLimits.channelMessages.Of(uint64(a.channel())).Take(l.now, l.rateLimits.channelMessage)
}

func (a *arrival) bucketIn(t *bucket.Table) *bucket.Bucket {
	if a.HasIP() {
		return t.OfAddress(a.Src.Addr())
	}
	return t.Of(uint64(a.channel()))
}

// SetAccept gives the loop another policy.
func (l *Loop) SetAccept(p *accept.Policy) { l.post(func() { l.rateLimits.setPolicy(p); l.recheck() }) }
