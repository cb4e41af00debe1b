package loop

import (
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/bucket"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/lspping"
)

const (
	lostReplyQueue       = 256
	lostRepliesPerSecond = 2000
)

// A LostReply is an echo reply that was dropped.
type LostReply struct {
	Handle, Sequence uint32
	drop.Discard
}

// NewLostReply reads as much of a message as there is.
func NewLostReply(message []byte, d drop.Discard) LostReply {
	const handleAt, sequenceAt = 8, 12 // RFC 8029 section 3
	return LostReply{wordAt(message, handleAt), wordAt(message, sequenceAt), d}
}

// LostReplies delivers the echo replies that the loop drops, or in a flood some of them.
func (l *Loop) LostReplies() <-chan LostReply { return l.lostReplies }

func (l *Loop) reportLostReply(a *arrival, reason drop.Reason) {
	isReply := len(a.Message) > echoTypeAt && lspping.MessageType(a.Message[echoTypeAt]) == lspping.Reply
	if isReply && len(l.lostReplies) < cap(l.lostReplies) && l.rateLimits.lostReplies.Take(l.now, bucket.PerSecond(lostRepliesPerSecond, time.Second/10)) {
		l.lostReplies <- NewLostReply(a.Message, l.readDropped(a, reason).Discard)
	}
}
