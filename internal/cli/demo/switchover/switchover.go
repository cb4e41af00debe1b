// Package switchover is the last step of the demo: a protection group moves user traffic off a cut
// link. That takes kernel routes, so it runs in a second process, in a user namespace of its own.
package switchover

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"
)

const (
	// insideVariable is set in the environment of the second process.
	insideVariable = "LSPOAM_DEMO_SWITCHOVER"
	timeLimit      = 10 * time.Second
)

// Run starts this program again with args, which must lead it to RunInside. If the machine does
// not allow the step, Run says so and succeeds.
func Run(ctx context.Context, out io.Writer, args ...string) error {
	fmt.Fprint(out, "\n7. A protection group moves user traffic off a cut link.")
	var complaint strings.Builder
	c, err := self(ctx, args...)
	if err == nil {
		c.Env, c.Stdout, c.Stderr = append(os.Environ(), insideVariable+"=1"), out, &complaint
		c.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		}
		err = c.Start()
	}
	if err == nil {
		if err = c.Wait(); err != nil && complaint.Len() > 0 {
			err = errors.New(strings.TrimSpace(strings.TrimPrefix(complaint.String(), "lspoam:")))
		}
	} else {
		excuse(out, fmt.Errorf("it gives no user namespace: %w", err))
		err = nil
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

// IsInside reports whether Run started this process.
func IsInside() bool { return os.Getenv(insideVariable) != "" }

// RunInside is the second process's part. It changes only network namespaces that it has made.
func RunInside(ctx context.Context, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, timeLimit)
	defer cancel()
	n, err := newNetwork()
	if err != nil {
		excuse(out, err)
		return nil
	}
	dir, err := os.MkdirTemp("", "lspoam")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	return tell(ctx, out, n, dir)
}

func excuse(out io.Writer, why error) {
	fmt.Fprintf(out, " This machine cannot show that without privilege:\n   %v\n", why)
}

// self prepares to run this program, until ctx ends.
func self(ctx context.Context, args ...string) (*exec.Cmd, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	c := exec.CommandContext(ctx, program, args...)
	c.Cancel, c.WaitDelay = func() error { return c.Process.Signal(syscall.SIGTERM) }, 2*time.Second
	return c, nil
}
