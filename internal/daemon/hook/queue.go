package hook

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/event"
)

// The limits of one hook.
const (
	// maxRunning bounds the programs that run at once.
	maxRunning = 16
	// maxWaiting bounds the events that wait for one path, and maxQueued those for all paths.
	maxWaiting = 64
	maxQueued  = 1 << 17
)

// A commandID names a hook in every config and process. It is a hash, since an argument may be a secret.
type commandID string

func idOf(command []string) commandID {
	return commandID(fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q", command))))
}

// A hook is one command, with its queues. The Runner's mutex guards it.
type hook struct {
	id      commandID
	command []string // nil if only the last process had it
	// entries are those of the config that have the command. There are none once it is removed.
	entries []config.Hook
	log     *zap.Logger

	queues           map[subject]*queue // while an event waits or runs
	ready            []*queue           // those that wait and do not run
	waiting, running int

	told       map[string]told // by path
	toldGroups map[string]toldGroup
	unsaved    bool
	// doubt is why told may be wrong now. inherited becomes a doubt once the start has settled.
	doubt, inherited doubt
}

// A queue holds one subject's events for one hook.
type queue struct {
	subject subject
	calls   []*call
	current *call
	program *program // of current, once it has started
}

func (q *queue) isRunning() bool { return q.current != nil }

// undelivered returns the calls that the hook is still sure to get. q may be nil.
func (q *queue) undelivered() []*call {
	switch {
	case q == nil:
		return nil
	case q.isRunning() && (q.program == nil || !q.program.orphan):
		return slices.Concat([]*call{q.current}, q.calls)
	default:
		return q.calls
	}
}

// A call is one run of a hook.
type call struct {
	event   *api.WatchResponse
	timeout time.Duration
	// silent is set on a removal that the hook did not ask for. It only updates told, in its turn.
	silent bool
}

func (c *call) kind() event.Kind { return event.Kind(c.event.GetKind()) }

func (h *hook) program() string {
	if h.command == nil {
		return "one that is no longer in the config"
	}
	return h.command[0]
}

func (h *hook) wants(kind event.Kind) bool {
	return slices.ContainsFunc(h.entries, func(entry config.Hook) bool { return slices.Contains(entry.Events, kind) })
}

// offer queues a call for each entry that wants the event.
func (h *hook) offer(e *api.WatchResponse) {
	kind := event.Kind(e.GetKind())
	for _, entry := range h.entries {
		if slices.Contains(entry.Events, kind) {
			h.push(&call{event: e, timeout: entry.Timeout})
		}
	}
	switch {
	case h.wants(kind), len(h.entries) == 0:
	case kind == event.Removed && h.queues[subjectOf(e)] != nil:
		h.push(&call{event: e, silent: true})
	case kind == event.Removed, kind == event.Added && h.wants(event.Removed):
		h.note(e, valueOf(e))
	}
}

func (h *hook) push(c *call) {
	about := subjectOf(c.event)
	q := h.queues[about]
	if q == nil {
		q = &queue{subject: about}
		h.queues[about], h.ready = q, append(h.ready, q)
	}
	q.calls = append(q.calls, c)
	h.waiting++
	if len(q.calls) <= maxWaiting {
		return
	}
	i := outdated(q.calls)
	if !q.calls[i].silent {
		h.log.Warn("a hook is too slow, and misses an event", zap.String("program", h.program()), zap.String("name", about.name), zap.Uint64("sequence", q.calls[i].event.GetSequence()))
	}
	q.calls = slices.Delete(q.calls, i, i+1)
	h.waiting--
}

// outdated finds the oldest call that has a later one on its topic, if possible of the same
// session. A full queue always has one, since it is longer than the list of topics.
func outdated(calls []*call) int {
	for _, anySession := range [...]bool{false, true} {
		for i, old := range calls {
			replaces := func(later *call) bool {
				return topicOf(later.kind()) == topicOf(old.kind()) && (old.silent || !later.silent) &&
					(anySession || later.event.GetLocalDiscriminator() == old.event.GetLocalDiscriminator())
			}
			if slices.ContainsFunc(calls[i+1:], replaces) {
				return i
			}
		}
	}
	return 0
}

// next makes the first call of the first ready queue its current one.
func (h *hook) next() (*queue, *call) {
	q := h.ready[0]
	h.ready[0], h.ready = nil, h.ready[1:]
	q.current = q.calls[0]
	q.calls = slices.Delete(q.calls, 0, 1)
	h.waiting--
	h.running++
	h.note(q.current.event, uncertain)
	return q, q.current
}

// putBack has the current call made again.
func (h *hook) putBack(q *queue) {
	q.calls = slices.Insert(q.calls, 0, q.current)
	h.waiting++
}

// finish ends a queue's current call.
func (h *hook) finish(q *queue, delivered bool) {
	if delivered {
		h.note(q.current.event, valueOf(q.current.event))
	}
	q.current, q.program = nil, nil
	h.running--
	if len(q.calls) == 0 {
		delete(h.queues, q.subject)
	} else {
		h.ready = append(h.ready, q)
	}
}
