// Package hook runs an operator's programs on a node's events. It reads the events as any other
// subscriber does, so a slow program cannot delay the node.
package hook

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"go.uber.org/zap"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/apijson"
	"github.com/lspoam/lspoam/internal/model/event"
)

const (
	// maxRunning bounds the programs that run at once.
	maxRunning = 16
	// maxWaiting limits the events queued for one path and hook. Beyond it, the oldest is dropped.
	maxWaiting = 64
	// maxOutput is how much of what a failed program printed is logged.
	maxOutput = 1024
)

// A Runner runs hooks. One path's events go to each hook one at a time, in order.
type Runner struct {
	hooks []config.Hook
	env   []string
	log   *zap.Logger

	mu      sync.Mutex
	waiting map[queueID][]*api.WatchResponse // has an entry while the queue is ready or running
	ready   []queueID
	workers int
	running sync.WaitGroup
}

// A queueID names the queue of one path's events for one hook.
type queueID struct {
	hook int
	path string
}

// New returns a runner, or an error that names a program that cannot be run. socket is the daemon's
// control socket.
func New(hooks []config.Hook, socket string, log *zap.Logger) (*Runner, error) {
	for i, h := range hooks {
		if _, err := exec.LookPath(h.Command[0]); err != nil {
			return nil, fmt.Errorf("hooks[%d].command: %w", i, err)
		}
	}
	// Hide the notification socket, or systemd would take messages from a hook as coming from the
	// daemon.
	env := slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "NOTIFY_SOCKET=") || strings.HasPrefix(v, "WATCHDOG_")
	})
	return &Runner{hooks: hooks, env: append(env, "LSPOAM_SOCKET="+socket), log: log, waiting: make(map[queueID][]*api.WatchResponse)}, nil
}

// Wants reports whether any hook is for that kind of event.
func (r *Runner) Wants(kind event.Kind) bool {
	return slices.ContainsFunc(r.hooks, func(h config.Hook) bool { return slices.Contains(h.Events, kind) })
}

// Offer queues an event for its hooks, and returns at once. When ctx ends, the
// programs are killed and the queues are emptied.
func (r *Runner) Offer(ctx context.Context, e *api.WatchResponse) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, h := range r.hooks {
		if !slices.Contains(h.Events, event.Kind(e.GetKind())) {
			continue
		}
		id := queueID{i, e.GetName()}
		queue, known := r.waiting[id]
		if len(queue) == maxWaiting {
			r.log.Warn("a hook is too slow, and misses an event", zap.String("program", h.Command[0]), zap.String("name", id.path), zap.Uint64("sequence", queue[0].GetSequence()))
			queue = queue[1:]
		}
		r.waiting[id] = append(queue, e)
		if !known {
			r.ready = append(r.ready, id)
		}
		if !known && r.workers < maxRunning {
			r.workers++
			r.running.Go(func() { r.work(ctx) })
		}
	}
}

// Wait returns when every event that was offered has been dealt with.
func (r *Runner) Wait() { r.running.Wait() }

// work runs one event from each queue in turn, so that a busy path cannot starve the others.
func (r *Runner) work(ctx context.Context) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(r.ready) > 0 {
		id := r.ready[0]
		e := r.waiting[id][0]
		r.ready, r.waiting[id] = r.ready[1:], r.waiting[id][1:]

		r.mu.Unlock()
		r.run(ctx, &r.hooks[id.hook], e)
		r.mu.Lock()

		if len(r.waiting[id]) == 0 {
			delete(r.waiting, id)
		} else {
			r.ready = append(r.ready, id)
		}
	}
	r.workers--
}

func (r *Runner) run(ctx context.Context, h *config.Hook, e *api.WatchResponse) {
	ctx, cancel := context.WithTimeoutCause(ctx, h.Timeout, fmt.Errorf("it was killed after %v", h.Timeout))
	defer cancel()
	var output outputBuffer
	c := exec.CommandContext(ctx, h.Command[0], h.Command[1:]...)
	c.Env, c.Stdout, c.Stderr = slices.Concat(r.env, environment(e)), &output, &output
	// With its own process group, the program's children are killed with it at the time limit.
	c.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	c.Cancel = func() error { return syscall.Kill(-c.Process.Pid, syscall.SIGKILL) }
	c.WaitDelay = 100 * time.Millisecond // for a child that keeps the output open

	object, err := apijson.Marshal(e)
	if err == nil {
		c.Stdin = bytes.NewReader(append(object, '\n'))
		err = c.Run()
	}
	if err == nil || c.ProcessState != nil && c.ProcessState.Success() {
		return
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	r.log.Warn("a hook failed", zap.String("program", h.Command[0]), zap.String("event", e.GetKind()), zap.String("name", e.GetName()),
		zap.Error(err), zap.ByteString("output", output))
}

func environment(e *api.WatchResponse) []string {
	return []string{
		"LSPOAM_EVENT=" + e.GetKind(), fmt.Sprint("LSPOAM_SEQUENCE=", e.GetSequence()),
		"LSPOAM_NAME=" + e.GetName(), "LSPOAM_FEC=" + e.GetFec(), "LSPOAM_ROLE=" + e.GetRole(),
		fmt.Sprint("LSPOAM_DISCRIMINATOR=", e.GetLocalDiscriminator()), "LSPOAM_STATE=" + e.GetState(),
		"LSPOAM_DEFECTS=" + strings.Join(e.GetDefects(), ","), fmt.Sprint("LSPOAM_SUPPRESSED=", e.GetSuppressed()), "LSPOAM_REASON=" + e.GetReason(),
		"LSPOAM_LAST_HOP=" + e.GetLocation().GetLastHop().GetProbe().GetFrom(),
	}
}

// An outputBuffer keeps the first maxOutput bytes that are written to it.
type outputBuffer []byte

func (h *outputBuffer) Write(b []byte) (int, error) {
	*h = append(*h, b[:min(len(b), maxOutput-len(*h))]...)
	return len(b), nil
}
