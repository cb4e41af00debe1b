package hook

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/daemon/apijson"
)

const (
	// maxOutput is how much of what a failed program printed is logged.
	maxOutput = 1024
	// outputWait is how long a program's children may keep its output open after it has ended.
	outputWait = 100 * time.Millisecond
)

// errUnknownEnd is the result of an orphan. It may not have done its work.
var errUnknownEnd = errors.New("how it ended is not known")

// A program is a running hook. It leads a process group, so that its children are killed with it.
type program struct {
	pid      int
	timeout  time.Duration
	deadline time.Time
	// reap waits for its end, and isThere reports whether pid is still its own.
	reap    func() error
	isThere func() bool
	// orphan says that the daemon which started it has ended with no exec.
	orphan bool

	pipe   *os.File // what it prints; nil if that was lost with the last process
	output []byte   // set by wait
}

func startProgram(command, env []string, c *call) (*program, error) {
	object, err := apijson.Marshal(c.event)
	if err != nil {
		return nil, err
	}
	pipe, printed, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer func() { _ = printed.Close() }()
	cmd := exec.CommandContext(context.Background(), command[0], command[1:]...) // wait kills it
	cmd.Env = slices.Concat(env, environment(c.event))
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(append(object, '\n')), printed, printed
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, outputWait
	if err := withNoSignalBlocked(cmd.Start); err != nil {
		_ = pipe.Close()
		return nil, err
	}
	reap := func() error {
		err := cmd.Wait()
		if cmd.ProcessState != nil && cmd.ProcessState.Success() {
			return nil
		}
		return err
	}
	isThere := func() bool { return cmd.Process.Signal(syscall.Signal(0)) == nil }
	return &program{pid: cmd.Process.Pid, timeout: c.timeout, deadline: time.Now().Add(c.timeout), reap: reap, isThere: isThere, pipe: pipe}, nil
}

// wait returns when the program has ended. It kills it at its deadline, or when ctx ends.
func (p *program) wait(ctx context.Context) error {
	ctx, cancel := context.WithDeadlineCause(ctx, p.deadline, fmt.Errorf("it was killed after %v", p.timeout))
	defer cancel()
	read := make(chan struct{})
	go func() {
		defer close(read)
		if p.pipe != nil {
			p.output, _ = io.ReadAll(io.LimitReader(p.pipe, maxOutput))
			_, _ = io.Copy(io.Discard, p.pipe)
		}
	}()

	spare := context.AfterFunc(ctx, func() {
		if p.isThere() {
			_ = syscall.Kill(-p.pid, syscall.SIGKILL)
		}
	})
	err := p.reap()
	spared := spare()
	if err != nil && !spared {
		err = context.Cause(ctx)
	}

	if p.pipe != nil {
		_ = p.pipe.SetReadDeadline(time.Now().Add(outputWait))
		defer func() { _ = p.pipe.Close() }()
	}
	<-read
	return err
}

func environment(e *api.WatchResponse) []string {
	return []string{
		"LSPOAM_EVENT=" + e.GetKind(), fmt.Sprint("LSPOAM_SEQUENCE=", e.GetSequence()),
		"LSPOAM_NAME=" + e.GetName(), "LSPOAM_FEC=" + e.GetFec(), "LSPOAM_ROLE=" + e.GetRole(),
		fmt.Sprint("LSPOAM_DISCRIMINATOR=", e.GetLocalDiscriminator()), "LSPOAM_STATE=" + e.GetState(),
		"LSPOAM_DEFECTS=" + strings.Join(e.GetDefects(), ","), fmt.Sprint("LSPOAM_SUPPRESSED=", e.GetSuppressed()), "LSPOAM_REASON=" + e.GetReason(),
		"LSPOAM_LAST_HOP=" + e.GetLocation().GetLastHop().GetProbe().GetFrom(),
		"LSPOAM_ACTIVE=" + strings.Join(e.GetGroup().GetActive(), ","), "LSPOAM_PREVIOUS_ACTIVE=" + strings.Join(e.GetGroup().GetPreviousActive(), ","),
	}
}
