package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strings"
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
	}, func(*config.Config) error { return nil })
}

func reflectorCommand() *cobra.Command {
	return nodeCommand(&cobra.Command{
		Use: "reflector -c FILE", Short: "Run only the S-BFD reflectors of a config",
		Long: "Run only the S-BFD reflectors of a config, in the foreground.\nIt starts no session, and answers no LSP Ping.",
	}, (*config.Config).KeepOnlyReflectors)
}

// nodeCommand makes c run a node, with a config that adapt may change.
func nodeCommand(c *cobra.Command, adapt func(*config.Config) error) *cobra.Command {
	file := configFlag(c)
	c.Args = cobra.NoArgs
	c.RunE = func(c *cobra.Command, _ []string) error {
		// Set up the signals first. Otherwise one would kill a process that is still reading its config.
		signal.Ignore(syscall.SIGPIPE) // keep running if the reader of the log exits
		signals := make(chan os.Signal, 3)
		signal.Notify(signals, syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGUSR2)

		p := &nodeProcess{program: ownProgram(), file: *file, socket: c.Flag("socket").Value.String(), adapt: adapt}
		err := p.run(c.Context(), signals, c.ErrOrStderr())
		if errors.Is(err, daemon.ErrSucceed) {
			return fmt.Errorf("cannot run %s: %w", p.program, syscall.Exec(p.program, os.Args, os.Environ()))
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
	adapt                 func(*config.Config) error
}

func (p *nodeProcess) load(running *config.Config) (*config.Config, error) {
	c, err := running.LoadNext(p.file)
	if err != nil {
		return nil, usageError{err}
	}
	if err := p.adapt(c); err != nil {
		return nil, usageError{fmt.Errorf("%s: %w", p.file, err)}
	}
	c.ControlSocket = cmp.Or(p.socket, c.ControlSocket)
	return c, nil
}

// checkNextProcess runs `check` with the program that is now on disk, so that a restart is refused
// if the new process could not read the config.
func (p *nodeProcess) checkNextProcess(ctx context.Context) error {
	if output, err := exec.CommandContext(ctx, p.program, "check", "-c", p.file).CombinedOutput(); err != nil {
		return fmt.Errorf("the next process would not start: %s", cmp.Or(strings.ReplaceAll(strings.TrimSpace(string(output)), "lspoam: ", ""), err.Error()))
	}
	return nil
}

func (p *nodeProcess) run(ctx context.Context, signals <-chan os.Signal, stderr io.Writer) error {
	c, err := p.load(new(config.Config))
	if err != nil {
		return err
	}
	level := zap.NewAtomicLevelAt(c.LogLevel)
	log, flush := logging.New(stderr, level)
	defer flush()
	d, err := daemon.Open(ctx, c, daemon.Options{Log: log, LogLevel: level, Load: p.load, CheckSuccessor: p.checkNextProcess})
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
			case s := <-signals: // the daemon logs each failure
				if s == syscall.SIGHUP {
					_, _ = d.Reload(ctx)
					continue
				}
				exit := s == syscall.SIGUSR1
				_, err := d.Restart(ctx, exit)
				if err != nil && exit {
					stop() // whoever sent it waits for the process to end
				}
			}
		}
	})
	return d.Run(ctx)
}
