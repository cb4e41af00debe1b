// Package hook runs an operator's programs on a node's events. It reads the events as any other
// subscriber does, so a slow program cannot delay the node.
//
// Each command has its own queues, which outlast a reload and a planned restart. It also has a
// note of what it was last told of each path. After events were lost, that note is compared with
// the sessions, and the hook is told what differs.
package hook

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/model/event"
)

const (
	// stopWait is how long programs get to finish when this process is about to end.
	stopWait = time.Second
	// startWait is how long a restart waits for programs that are just being started.
	startWait = 200 * time.Millisecond
)

// A Runner runs hooks. One path's events go to each hook one at a time, in order.
// It is safe for concurrent use.
type Runner struct {
	env   []string
	log   *zap.Logger
	store *store.Store
	// alive ends when the programs are to be killed.
	alive context.Context
	kill  context.CancelCauseFunc
	// changed wakes the goroutine that writes to the store. stopSaving ends it, and waits for it.
	changed    chan struct{}
	stopSaving func()
	doubts     chan struct{}

	mu    sync.Mutex
	hooks map[commandID]*hook
	// paused keeps further programs from starting.
	paused bool
	// settled says that the paths of the last process have had the time to come back.
	settled bool
}

// Check returns an error that names a program that cannot be run, if there is one.
func Check(hooks []config.Hook) error {
	for i, h := range hooks {
		if _, err := exec.LookPath(h.Command[0]); err != nil {
			return fmt.Errorf("hooks[%d].command: %w", i, err)
		}
	}
	return nil
}

// New returns a runner that has yet to Start, or the error of Check. socket is the daemon's
// control socket.
func New(hooks []config.Hook, socket string, log *zap.Logger) (*Runner, error) {
	if err := Check(hooks); err != nil {
		return nil, err
	}
	// Hide the notification socket, or systemd would take messages from a hook as coming from the
	// daemon.
	env := slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "NOTIFY_SOCKET=") || strings.HasPrefix(v, "WATCHDOG_")
	})
	r := &Runner{
		env: append(env, "LSPOAM_SOCKET="+socket), log: log, hooks: make(map[commandID]*hook), paused: true,
		changed: make(chan struct{}, 1), doubts: make(chan struct{}, 1),
	}
	r.Configure(hooks)
	return r, nil
}

// Configure puts those hooks in force. A hook that is removed still gets the events that wait for it.
func (r *Runner) Configure(hooks []config.Hook) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, h := range r.hooks {
		h.entries = nil
	}
	for _, entry := range hooks {
		h := r.hookOf(idOf(entry.Command))
		h.command, h.entries = entry.Command, append(h.entries, entry)
	}
	for _, h := range r.hooks {
		r.advance(h)
	}
}

func (r *Runner) hookOf(id commandID) *hook {
	if r.hooks[id] == nil {
		r.hooks[id] = &hook{id: id, log: r.log, queues: make(map[subject]*queue), told: make(map[string]told), toldGroups: make(map[string]toldGroup)}
	}
	return r.hooks[id]
}

// Start goes on from what the last process left among the records of s, which may be nil.
// Stop or HandOver must follow.
func (r *Runner) Start(s *store.Store, records []store.Record) {
	catchIgnoredSignals()
	r.store = s
	r.alive, r.kill = context.WithCancelCause(context.Background())
	r.restore(records)

	ctx, cancel := context.WithCancel(context.Background())
	var saving sync.WaitGroup
	saving.Go(func() { r.keepSaving(ctx) })
	r.stopSaving = func() { cancel(); saving.Wait() }
	r.setPaused(false)
}

func (r *Runner) setPaused(paused bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.paused = paused
	for _, h := range r.hooks {
		r.advance(h)
	}
}

// Wants reports whether Offer has a use for that kind of event.
func (r *Runner) Wants(kind event.Kind) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, h := range r.hooks {
		if h.wants(kind) || topicOf(kind) == presence {
			return true
		}
	}
	return false
}

// Offer queues an event for its hooks, and returns at once.
func (r *Runner) Offer(e *api.WatchResponse) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, h := range r.hooks {
		if h.waiting < maxQueued {
			h.offer(e)
		} else if h.doubt != afterOverflow {
			h.doubt = afterOverflow
			r.log.Error("a hook is too slow, and misses events; it will be told the state of their paths", zap.String("program", h.program()))
		}
		r.advance(h)
	}
}

// advance starts what can start. It takes one event from each path in turn, so that a busy path
// cannot starve the others. Call it after any change to h.
func (r *Runner) advance(h *hook) {
	for !r.paused && h.running < maxRunning && len(h.ready) > 0 {
		q, c := h.next()
		if c.silent {
			h.finish(q, true)
			continue
		}
		go r.run(h, q, h.command, c)
	}
	if len(h.entries) == 0 && len(h.queues) == 0 {
		delete(r.hooks, h.id)
		h.unsaved = true
	}
	if h.unsaved {
		h.unsaved = false
		wake(r.changed)
	}
	if h.canReconcile() {
		wake(r.doubts)
	}
}

func wake(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (r *Runner) run(h *hook, q *queue, command []string, c *call) {
	p, err := startProgram(command, r.env, c)
	if err == nil {
		r.mu.Lock()
		q.program = p
		r.mu.Unlock()
		wake(r.changed)
		err = p.wait(r.alive)
	}
	r.ended(h, q, err)
}

// ended takes the result of a queue's program. A program that fails has still had its event.
func (r *Runner) ended(h *hook, q *queue, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil && !errors.Is(err, errUnknownEnd) {
		var output []byte
		if q.program != nil {
			output = q.program.output
		}
		e := q.current.event
		r.log.Warn("a hook failed", zap.String("program", h.program()), zap.String("event", e.GetKind()), zap.String("name", e.GetName()),
			zap.Error(err), zap.ByteString("output", output))
	}
	if errors.Is(err, event.ErrRestarting) {
		h.putBack(q)
	}
	h.finish(q, !errors.Is(err, errUnknownEnd) && !errors.Is(err, event.ErrClosed) && !errors.Is(err, event.ErrRestarting))
	r.advance(h)
}

// await returns when no queue is busy, or after the limit.
func (r *Runner) await(limit time.Duration, busy func(*queue) bool) {
	anyBusy := func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, h := range r.hooks {
			for _, q := range h.queues {
				if busy(q) {
					return true
				}
			}
		}
		return false
	}
	for end := time.Now().Add(limit); anyBusy() && time.Now().Before(end); {
		time.Sleep(5 * time.Millisecond)
	}
}

func (r *Runner) killPrograms(why error) {
	r.kill(why)
	r.await(stopWait, (*queue).isRunning)
}

// Stop gives the hooks a last second, and then kills them. The events that still wait are lost.
func (r *Runner) Stop() {
	r.await(stopWait, func(*queue) bool { return true })
	r.setPaused(true)
	r.killPrograms(event.ErrClosed)
	r.saveLast(withoutEvents)
}

// HandOver stores the events that wait, for the next process. If that one replaces this process
// by exec, it also takes over the programs that run. Otherwise they get a last second, and one
// that has to be killed gets its event again.
func (r *Runner) HandOver(byExec bool) {
	r.setPaused(true)
	if byExec {
		r.await(startWait, func(q *queue) bool { return q.isRunning() && q.program == nil })
	} else {
		r.await(stopWait, (*queue).isRunning)
		r.killPrograms(event.ErrRestarting)
	}
	r.saveLast(withEvents)
}
