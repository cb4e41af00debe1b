package session

import (
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// replyWindow is how many of the latest requests may still be answered.
const replyWindow = 4

// Requests keeps count of an ingress's requests, and matches replies to them.
type Requests struct {
	// Sequence is the number of the latest request, and Replied that of the latest reply.
	Sequence, Replied uint32
	// Unsent and Unanswered count requests in a row.
	Unsent, Unanswered int32
	// Replier and Result are of the latest reply.
	Replier netip.Addr
	Result  lspping.Result

	tries  int32  // since the session was last Up
	closed uint32 // no reply up to this number counts any more
	sentIn [replyWindow]oamtlv.Dialect
	sentAt [replyWindow]bfd.Instant
	rtt    time.Duration // of the latest reply; negative if a request has followed it
}

// IsOutstanding reports whether a request has been sent since the latest reply.
func (r *Requests) IsOutstanding() bool { return r.rtt < 0 }

// RTT returns the round-trip time of the latest reply, unless a request IsOutstanding.
func (r *Requests) RTT() time.Duration { return r.rtt }

// SentAt returns when one of the latest requests was sent.
func (r *Requests) SentAt(env Env, sequence uint32) time.Time {
	return env.timeOf(r.sentAt[sequence%replyWindow])
}

// Expects reports whether a reply with that number counts.
func (r *Requests) Expects(sequence uint32) bool {
	return r.Sequence-sequence < min(r.Sequence-r.closed, replyWindow)
}

func (r *Requests) latestDialect() oamtlv.Dialect { return r.sentIn[r.Sequence%replyWindow] }

func (r *Requests) sent(d oamtlv.Dialect, now bfd.Instant) {
	r.Sequence++
	r.Unanswered++
	r.sentIn[r.Sequence%replyWindow], r.sentAt[r.Sequence%replyWindow] = d, now
	r.Unsent, r.rtt = 0, -1
}

// answered takes a reply that is expected, and returns the dialect of its request.
func (r *Requests) answered(m *lspping.Message, from netip.Addr, now bfd.Instant) oamtlv.Dialect {
	r.closed, r.Replied, r.Unanswered = m.Sequence, m.Sequence, 0
	r.Replier, r.Result, r.rtt = from, m.Result, time.Duration(now-r.sentAt[m.Sequence%replyWindow])
	return r.sentIn[m.Sequence%replyWindow]
}

// disregard makes the replies to all requests so far count no longer.
func (r *Requests) disregard() { r.closed, r.Unanswered = r.Sequence, 0 }
