package main

import (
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
The daemon asks its peers to wait for restart_time, saves its sessions, and runs the
program that is now under its own name. That reads the config anew, and resumes them.`,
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
		out, began, limit := c.OutOrStdout(), time.Now(), time.Duration(r.GetRestartTimeUs())*time.Microsecond
		fmt.Fprintf(out, "saved %d sessions; their peers wait for %v\n", r.GetSessions(), limit)
		if r.GetUnconfirmed() > 0 {
			fmt.Fprintf(out, "%d of them did not confirm that, and may go down\n", r.GetUnconfirmed())
		}
		for ; !*exit && c.Context().Err() == nil; time.Sleep(20 * time.Millisecond) {
			stats, err := daemon.GetStats(c.Context(), &api.GetStatsRequest{})
			if err == nil && !proto.Equal(stats.GetStarted(), before.GetStarted()) {
				fmt.Fprintf(out, "the new process runs after %v, with %d sessions up\n", time.Since(began).Round(time.Millisecond), stats.GetSessions()["up"])
				return nil
			}
			if time.Since(began) > limit {
				return fmt.Errorf("no new process answers after %v; its log says why", limit)
			}
		}
		return c.Context().Err()
	}
	return c
}
