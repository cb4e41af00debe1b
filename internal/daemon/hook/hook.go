// Package hook runs an operator's programs on a node's events. It reads them as
// any other subscriber does, so no program can hold up the node.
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
	// maxWaiting bounds one path's events for one hook. The oldest gives way.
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
	waiting map[lane][]*api.WatchResponse // a lane is here while it is ready or running
	ready   []lane
	workers int
	running sync.WaitGroup
}

type lane struct {
	hook int
	path string
}

// New returns a runner, or says which program cannot be run. socket is the daemon's.
func New(hooks []config.Hook, socket string, log *zap.Logger) (*Runner, error) {
	for i, h := range hooks {
		if _, err := exec.LookPath(h.Command[0]); err != nil {
			return nil, fmt.Errorf("hooks[%d].command: %w", i, err)
		}
	}
	// systemd would take what a hook tells it for the daemon's own word.
	env := slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "NOTIFY_SOCKET=") || strings.HasPrefix(v, "WATCHDOG_")
	})
	return &Runner{hooks: hooks, env: append(env, "LSPOAM_SOCKET="+socket), log: log, waiting: make(map[lane][]*api.WatchResponse)}, nil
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
		l := lane{i, e.GetName()}
		queue, known := r.waiting[l]
		if len(queue) == maxWaiting {
			r.log.Warn("a hook is too slow, and misses an event", zap.String("program", h.Command[0]), zap.String("name", l.path), zap.Uint64("sequence", queue[0].GetSequence()))
			queue = queue[1:]
		}
		if r.waiting[l] = append(queue, e); !known {
			r.ready = append(r.ready, l)
		}
		if !known && r.workers < maxRunning {
			r.workers++
			r.running.Go(func() { r.work(ctx) })
		}
	}
}

// Wait returns when every event that was offered has been dealt with.
func (r *Runner) Wait() { r.running.Wait() }

// work takes the lanes in turn, so that a busy path starves no other.
func (r *Runner) work(ctx context.Context) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(r.ready) > 0 {
		l := r.ready[0]
		e := r.waiting[l][0]
		r.ready, r.waiting[l] = r.ready[1:], r.waiting[l][1:]

		r.mu.Unlock()
		r.run(ctx, &r.hooks[l.hook], e)
		r.mu.Lock()

		if len(r.waiting[l]) == 0 {
			delete(r.waiting, l)
		} else {
			r.ready = append(r.ready, l)
		}
	}
	r.workers--
}

func (r *Runner) run(ctx context.Context, h *config.Hook, e *api.WatchResponse) {
	ctx, cancel := context.WithTimeoutCause(ctx, h.Timeout, fmt.Errorf("it was killed after %v", h.Timeout))
	defer cancel()
	var output head
	c := exec.CommandContext(ctx, h.Command[0], h.Command[1:]...)
	c.Env, c.Stdout, c.Stderr = slices.Concat(r.env, environment(e)), &output, &output
	// Its own process group lets the time limit reach its children too.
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

// A head keeps the start of what is written to it.
type head []byte

func (h *head) Write(b []byte) (int, error) {
	*h = append(*h, b[:min(len(b), maxOutput-len(*h))]...)
	return len(b), nil
}
