package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/cli/render"
	"github.com/lspoam/lspoam/internal/daemon/control"
	"github.com/lspoam/lspoam/internal/model/event"
)

// reconnectPause is the time between two tries to reach a daemon that has crashed or is restarting.
const reconnectPause = 100 * time.Millisecond

func watchCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "watch", Short: "Stream a snapshot of the sessions and then events, one a line, until interrupted", Args: cobra.NoArgs,
		Long: `Stream a snapshot of the sessions and then events, one a line, until interrupted.
It waits for the daemon through a restart or a crash, and goes on from its last event.
If any may be missing, it prints a gap and another snapshot.`,
	}
	request, flags := new(api.WatchRequest), c.Flags()
	asJSON := flags.Bool("json", false, "print JSON")
	flags.BoolVar(&request.EventsOnly, "events-only", false, "leave out the first snapshot")
	flags.StringVar(&request.After, "after", "", "start with the events after this `cursor`, in place of a snapshot")
	flags.StringArrayVar(&request.Names, "name", nil, "only the events of this `path` or protection group; it may be repeated")
	flags.StringArrayVar(&request.Sources, "source", nil, "only those of this `source`, such as config, api, ldp or kernel; it may be repeated")
	flags.StringSliceVar(&request.Kinds, "kind", nil, "only those of these `kinds`, such as signal-fail,signal-ok")
	var kinds []string
	for _, kind := range event.Kinds() {
		kinds = append(kinds, string(kind))
	}
	completeFlag(c, "kind", kinds...)
	cobra.CheckErr(c.RegisterFlagCompletionFunc("name", completePathOrGroup))
	c.RunE = func(c *cobra.Command, _ []string) error {
		return follow(c, request, func(e *api.WatchResponse) error {
			if *asJSON {
				return printJSON(c.OutOrStdout(), e)
			}
			render.Event(c.OutOrStdout(), e)
			return nil
		})
	}
	return c
}

// follow watches until it is interrupted, or the daemon refuses or stops.
func follow(c *cobra.Command, request *api.WatchRequest, show func(*api.WatchResponse) error) error {
	for reachedOnce := false; ; time.Sleep(reconnectPause) {
		reached, err := watch(c.Context(), dial(c), request, show)
		reachedOnce = reachedOnce || reached
		_, isOfTheDaemon := errors.AsType[*connect.Error](err)
		restarts := connect.CodeOf(err) == connect.CodeAborted
		switch {
		case c.Context().Err() != nil:
			return nil // an interrupt is the usual way to end it
		case !reachedOnce && !restarts, !isOfTheDaemon, connect.IsWireError(err) && !restarts && reached:
			return err
		case reached && !restarts:
			fmt.Fprintln(c.ErrOrStderr(), "lspoam: lost the daemon; waiting for it")
		}
	}
}

// watch keeps r ready for the next call.
func watch(ctx context.Context, daemon client.Client, r *api.WatchRequest, show func(*api.WatchResponse) error) (reached bool, _ error) {
	stream, err := daemon.Watch(ctx, r)
	if err != nil {
		return false, err
	}
	defer func() { _ = stream.Close() }()
	if start := stream.ResponseHeader().Get(control.CursorHeader); start != "" {
		reached, r.After = true, start
	}
	for ; stream.Receive(); reached = true {
		if err := show(stream.Msg()); err != nil {
			return true, err
		}
		r.After, r.EventsOnly = stream.Msg().GetCursor(), false
	}
	return reached, stream.Err()
}
