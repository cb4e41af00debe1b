package decode

import (
	"time"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamlayers"
	"github.com/lspoam/lspoam/oamtlv"
)

// requestsKept is how many later echo requests a reply may come after, at least.
const requestsKept = 1 << 13

// A request is what is kept of an echo request, to explain its reply.
type request struct {
	frame     int
	time      time.Time
	asker     key
	onGACh    bool
	dialect   oamtlv.Dialect
	functions *oamtlv.Config
}

// A requestID is what a reply copies from its request.
type requestID struct {
	handle, sequence uint32
	sent             lspping.Timestamp
}

// requests holds the latest ones, in two generations.
type requests struct{ recent, older map[requestID]*request }

// pair remembers a request, or finds that of a reply. It may find r damaged.
func (q *requests) pair(r *record, l *oamlayers.Echo) *echo {
	id := requestID{l.Message.Handle, l.Message.Sequence, l.Message.Sent}
	var asked *request
	if l.Message.Type == lspping.Reply {
		if asked = q.recent[id]; asked == nil {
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
		q.recent[id] = &request{r.frame, r.time, e.askerKey(&r.route), r.route.channel != 0, e.dialect, e.functions}
	}
	return e
}
