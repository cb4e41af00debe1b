package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/cli/render"
)

func reloadCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "reload", Short: "Apply what has changed in the daemon's config file", Args: cobra.NoArgs,
		Long: "Apply what has changed in the daemon's config file, and report it.\nA file with an error, or with a change that needs a restart, changes nothing.",
	}
	asJSON := c.Flags().Bool("json", false, "print JSON")
	c.RunE = func(c *cobra.Command, _ []string) error {
		r, err := dial(c).Reload(c.Context(), &api.ReloadRequest{})
		if remote, ok := errors.AsType[*connect.Error](err); ok && connect.IsWireError(err) {
			return connect.NewWireError(remote.Code(), errors.New(remote.Message()+"\nnothing has changed"))
		} else if err != nil {
			return err
		}
		if *asJSON {
			err = printJSON(c.OutOrStdout(), r)
		} else {
			render.Reload(c.OutOrStdout(), r)
		}
		if len(r.GetRefused()) > 0 {
			return fmt.Errorf("not applied: %s", strings.Join(slices.Sorted(maps.Keys(r.GetRefused())), ", "))
		}
		return err
	}
	return c
}

func restartCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "restart", Short: "Replace the daemon's process, with no Down at its peers", Args: cobra.NoArgs,
		Long: `Replace the daemon's process, with no Down at its peers. It needs state_dir.
The program that is now under the daemon's name must first show that it can start. If it
cannot, the daemon goes on untouched. Otherwise the daemon asks its peers to wait, saves its
sessions, and runs that program. The exit status is 0 only if the sessions have resumed.`,
	}
	exit := c.Flags().Bool("exit", false, "have the daemon exit instead; start the next within restart_time")
	c.RunE = func(c *cobra.Command, _ []string) error {
		daemon := dial(c)
		before, err := daemon.GetStats(c.Context(), &api.GetStatsRequest{})
		if err != nil {
			return err
		}
		r, err := daemon.Restart(c.Context(), &api.RestartRequest{Exit: *exit})
		if err != nil {
			return err
		}
		out, silent := c.OutOrStdout(), time.Now().Add(-time.Duration(r.GetElapsedUs())*time.Microsecond)
		fmt.Fprintf(out, "saved %d sessions; their peers wait for %v\n", r.GetSessions(), time.Duration(r.GetRestartTimeUs())*time.Microsecond)
		if r.GetUnconfirmed() > 0 {
			fmt.Fprintf(out, "%d of them did not confirm that, and may go down\n", r.GetUnconfirmed())
		}
		if r.GetControlSocket() != "" {
			fmt.Fprintf(out, "the control socket moves to %s\n", r.GetControlSocket())
			daemon = client.New(r.GetControlSocket())
		}
		if *exit {
			return nil
		}
		up, err := awaitResumed(c.Context(), daemon, before, r, silent)
		if err == nil {
			fmt.Fprintf(out, "the new process runs after %v, with %d sessions up\n", time.Since(silent).Round(time.Millisecond), up)
		}
		return err
	}
	return c
}

// awaitResumed waits until a process other than that of before has as many sessions up as were
// saved. That must be within the hold, which began at silent. Sessions from LDP may come late.
func awaitResumed(ctx context.Context, daemon client.Client, before *api.GetStatsResponse, saved *api.RestartResponse, silent time.Time) (up uint32, _ error) {
	hold := time.Duration(saved.GetRestartTimeUs()) * time.Microsecond
	held, cancel := context.WithDeadline(ctx, silent.Add(hold))
	defer cancel()
	answered := false
	for pause := 20 * time.Millisecond; held.Err() == nil; time.Sleep(pause) {
		stats, err := daemon.GetStats(held, &api.GetStatsRequest{})
		if err != nil || proto.Equal(stats.GetStarted(), before.GetStarted()) {
			continue
		}
		answered, up, pause = true, stats.GetSessions()["up"], 200*time.Millisecond
		if up >= saved.GetUp() {
			return up, nil
		}
	}
	switch {
	case ctx.Err() != nil:
		return up, ctx.Err()
	case answered:
		return up, fmt.Errorf("the new process runs, but only %d of %d sessions are up again after %v; its log and `lspoam show` say why", up, saved.GetUp(), hold)
	default:
		return up, fmt.Errorf("no new process answers after %v, so the sessions have not resumed; its log says why", hold)
	}
}
