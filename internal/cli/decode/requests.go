package decode

import (
	"time"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamlayers"
	"github.com/lspoam/lspoam/oamtlv"
)

// requestsKept is the least number of recent echo requests that are kept to match replies.
const requestsKept = 1 << 13

// A request is what is kept of an echo request, to explain its reply.
type request struct {
	frame     int
	time      time.Time
	requester key
	onGACh    bool
	dialect   oamtlv.Dialect
	functions *oamtlv.Config
}

// A requestID is what a reply copies from its request.
type requestID struct {
	handle, sequence uint32
	sent             lspping.Timestamp
}

// requests keeps the latest echo requests. When recent is full, it replaces older.
type requests struct{ recent, older map[requestID]*request }

// pair stores a request, or finds the request that a reply answers. It sets r.damage if the OAM
// Functions TLV is damaged.
func (q *requests) pair(r *record, l *oamlayers.Echo) *echo {
	id := requestID{l.Message.Handle, l.Message.Sequence, l.Message.Sent}
	var asked *request
	if l.Message.Type == lspping.Reply {
		asked = q.recent[id]
		if asked == nil {
			asked = q.older[id]
		}
	}
	e, err := readEcho(l, r, asked)
	if r.damage == nil {
		r.damage = err
	}
	if e.Type == lspping.Request {
		if q.recent == nil || len(q.recent) == requestsKept {
			q.recent, q.older = make(map[requestID]*request), q.recent
		}
		q.recent[id] = &request{r.frame, r.time, e.requesterKey(&r.route), r.route.channel != 0, e.dialect, e.functions}
	}
	return e
}
