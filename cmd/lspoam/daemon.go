package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon"
	"github.com/lspoam/lspoam/internal/daemon/logging"
)

func daemonCommand() *cobra.Command {
	return nodeCommand(&cobra.Command{
		Use: "daemon -c FILE", Short: "Run a node in the foreground",
		Long: `Run a node in the foreground. SIGTERM tells every peer AdminDown, and exits 0.
SIGHUP is "lspoam reload", SIGUSR2 is "lspoam restart", and SIGUSR1 is "lspoam restart --exit".`,
	})
}

func reflectorCommand() *cobra.Command {
	return nodeCommand(&cobra.Command{
		Use: "reflector -c FILE", Short: "Run only the S-BFD reflectors of a config",
		Long: "Run only the S-BFD reflectors of a config, in the foreground.\nIt starts no session, and answers no LSP Ping.",
	})
}

// nodeCommand makes c run a node.
func nodeCommand(c *cobra.Command) *cobra.Command {
	file := configFlag(c)
	c.Args = cobra.NoArgs
	c.RunE = func(c *cobra.Command, _ []string) error {
		signals := catchSignals() // first, or one would kill a process that is still reading its config
		p := &nodeProcess{program: ownProgram(), file: *file, socket: c.Flag("socket").Value.String(), reflector: c.Name() == "reflector"}
		err := p.run(inheritStop(c.Context()), signals, c.ErrOrStderr())
		if errors.Is(err, daemon.ErrSucceed) {
			return p.succeed(signals)
		}
		return err
	}
	return c
}

// ownProgram returns the program to run at a restart. It looks up the name that the process was
// started with, since an upgrade replaces the file or a link to it.
func ownProgram() string {
	program, err := exec.LookPath(os.Args[0])
	if err != nil {
		program, _ = os.Executable()
	}
	return program
}

// A nodeProcess records how the daemon was started, for reloads and restarts.
type nodeProcess struct {
	program, file, socket string
	// reflector is set if it runs only the config's reflectors.
	reflector bool
	// nextIsOlder is set if the latest check found a program that does not know restartVariable or stopVariable.
	nextIsOlder bool
}

// load reads the config that is to replace running.
func (p *nodeProcess) load(running *config.Config) (*config.Config, error) {
	return p.read(running.LoadNext)
}

// read gives the config as the command line changes it. Every command that validates a config calls it.
func (p *nodeProcess) read(load func(file string) (*config.Config, error)) (*config.Config, error) {
	c, err := load(p.file)
	if err != nil {
		return nil, usageError{err}
	}
	if p.reflector {
		if err := c.KeepOnlyReflectors(); err != nil {
			return nil, usageError{fmt.Errorf("%s: %w", p.file, err)}
		}
	}
	c.ControlSocket = cmp.Or(p.socket, c.ControlSocket)
	return c, nil
}

// succeed runs the next program in this process, unless a signal has asked for the end meanwhile.
func (p *nodeProcess) succeed(signals *nodeSignals) error {
	stop, leave := signals.release()
	env := os.Environ()
	switch {
	case stop && !p.nextIsOlder: // only a process that resumes the sessions can tell their peers AdminDown
		env = append(env, stopVariable+"=1")
	case stop, leave:
		return nil
	}
	return fmt.Errorf("cannot run %s: %w", p.program, syscall.Exec(p.program, os.Args, env))
}

func (p *nodeProcess) run(ctx context.Context, signals *nodeSignals, stderr io.Writer) error {
	c, err := p.read(config.Load)
	if err != nil {
		return err
	}
	level := zap.NewAtomicLevelAt(c.LogLevel)
	log, flush := logging.New(stderr, level)
	defer flush()
	check := func(call context.Context, running *config.Config) (daemon.Successor, error) {
		call, cancel := context.WithCancel(call)
		defer cancel()
		defer context.AfterFunc(ctx, cancel)() // a stop does not wait for the check
		return p.checkNextProcess(call, running)
	}
	// A process that is told to stop still opens its links, to tell the peers of saved sessions.
	d, err := daemon.Open(context.WithoutCancel(ctx), c, daemon.Options{Log: log, LogLevel: level, Load: p.load, CheckSuccessor: check, File: p.file})
	if err != nil {
		return err
	}

	var handler sync.WaitGroup
	defer handler.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	handler.Go(func() {
		for ctx.Err() == nil {
			select {
			case <-ctx.Done():
			case <-signals.reload: // the daemon logs each failure
				_, _ = d.Reload(ctx)
			case <-signals.restart:
				_, _ = d.Restart(ctx, false)
			case <-signals.exit:
				if _, err := d.Restart(ctx, true); err != nil {
					stop() // whoever sent it waits for the process to end
				}
			}
		}
	})
	return d.Run(ctx)
}
