// Command lspoam is an MPLS OAM daemon, and the client of its control API.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/apijson"
	"github.com/lspoam/lspoam/internal/daemon/logging"
)

// Exit statuses.
const (
	exitFailed = 1 // the operation or the path
	exitUsage  = 2 // the command line or the config
)

// A usageError is a mistake in the command line or the config. It gives exit status 2.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func main() {
	// By default a Go program that crashes exits with 2, which here means a bad config, and systemd
	// would not restart it. With this setting it dies of SIGABRT.
	debug.SetTraceback("crash")

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:           "lspoam",
		Short:         "Bootstrap BFD through LSP Ping, and monitor MPLS paths",
		SilenceErrors: true, SilenceUsage: true,
	}
	root.PersistentFlags().String("socket", "", "the daemon's control socket (default $LSPOAM_SOCKET, else "+config.DefaultSocket+")")
	started := false
	for _, c := range []*cobra.Command{
		demoCommand(), daemonCommand(), reflectorCommand(), checkCommand(), bootstrapCommand(), teardownCommand(),
		showCommand(), watchCommand(), historyCommand(), pingCommand(), traceCommand(), lossCommand(), delayCommand(), lockCommand(), unlockCommand(),
		circuitCommand(), discriminatorsCommand(), pathsCommand(), decodeCommand(), statsCommand(), versionCommand(),
		reloadCommand(), restartCommand(), enableCommand(), disableCommand(), topCommand(), manualCommand(),
		protectCommand(), switchCommand(), bundleCommand(),
	} {
		if strings.Contains(c.Use, "NAME") && c.ValidArgsFunction == nil {
			c.ValidArgsFunction = completeName
		}
		runE := c.RunE
		c.RunE = func(c *cobra.Command, args []string) error { started = true; return runE(c, args) }
		root.AddCommand(c)
	}
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)

	command, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case !started:
		fmt.Fprintf(stderr, "lspoam: %s\nSee `%s --help`.\n", strings.TrimSpace(err.Error()), command.CommandPath())
		return exitUsage
	}
	text, status := explain(err)
	for line := range strings.SplitSeq(text, "\n") {
		fmt.Fprintln(stderr, logging.ErrorPrefix(stderr)+"lspoam:", line)
	}
	return status
}

// explain returns an error's text without the transport's prefixes, and the exit status.
func explain(err error) (string, int) {
	if unreachable, ok := errors.AsType[*client.UnreachableError](err); ok {
		return unreachable.Error(), exitFailed
	}
	if _, ok := errors.AsType[usageError](err); ok {
		return err.Error(), exitUsage
	}
	remote, ok := errors.AsType[*connect.Error](err)
	switch {
	case errors.Is(err, context.Canceled):
		return "interrupted", exitFailed
	case !ok:
		return err.Error(), exitFailed
	case !connect.IsWireError(err):
		return "lost the daemon: " + remote.Message(), exitFailed
	case remote.Code() == connect.CodeInvalidArgument:
		return remote.Message(), exitUsage
	default:
		return remote.Message(), exitFailed
	}
}

func socketOf(c *cobra.Command) string {
	return cmp.Or(c.Flag("socket").Value.String(), os.Getenv("LSPOAM_SOCKET"), config.DefaultSocket)
}

func dial(c *cobra.Command) client.Client { return client.New(socketOf(c)) }

// pathName is the Args of a command that takes one NAME.
func pathName(c *cobra.Command, args []string) error {
	if len(args) != 1 || args[0] == "" {
		return fmt.Errorf("%s takes one argument, the name of a path", c.Name())
	}
	return nil
}

// reportSetting prints the new state of something, or that it was in that state already.
func reportSetting(c *cobra.Command, changed bool, what, state string) {
	if changed {
		fmt.Fprintf(c.OutOrStdout(), "%s is now %s\n", what, state)
	} else {
		fmt.Fprintf(c.OutOrStdout(), "%s is %s already; nothing changed\n", what, state)
	}
}

func printJSON(w io.Writer, m proto.Message) error {
	line, err := apijson.Marshal(m)
	if err == nil {
		_, err = w.Write(append(line, '\n'))
	}
	return err
}
