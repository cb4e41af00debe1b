package main

import (
	"context"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/cli/render"
)

// restartWait is how long watch waits for a daemon to return from a planned restart.
const restartWait = time.Minute

func watchCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "watch", Short: "Stream a snapshot of the sessions and then events, one a line, until interrupted", Args: cobra.NoArgs,
		Long: "Stream a snapshot of the sessions and then events, one a line, until interrupted.\nAfter a planned restart, or after falling behind, another snapshot follows.",
	}
	asJSON := c.Flags().Bool("json", false, "print JSON")
	eventsOnly := c.Flags().Bool("events-only", false, "leave out the first snapshot")
	c.RunE = func(c *cobra.Command, _ []string) error {
		show := func(e *api.WatchResponse) error {
			if *asJSON {
				return printJSON(c.OutOrStdout(), e)
			}
			render.Event(c.OutOrStdout(), e)
			return nil
		}
		var giveUpAt time.Time
		for request := (&api.WatchRequest{EventsOnly: *eventsOnly}); ; request = new(api.WatchRequest) {
			received, err := watch(c.Context(), dial(c), request, show)
			switch {
			case c.Context().Err() != nil:
				return nil // an interrupt is the usual way to end it
			case connect.CodeOf(err) == connect.CodeAborted:
				giveUpAt = time.Now().Add(restartWait)
			case received || time.Now().After(giveUpAt):
				return err
			}
			time.Sleep(50 * time.Millisecond)
		}
	}
	return c
}

func watch(ctx context.Context, daemon client.Client, r *api.WatchRequest, show func(*api.WatchResponse) error) (received bool, err error) {
	stream, err := daemon.Watch(ctx, r)
	if err != nil {
		return false, err
	}
	defer func() { _ = stream.Close() }()
	for ; stream.Receive(); received = true {
		if err := show(stream.Msg()); err != nil {
			return true, err
		}
	}
	return received, stream.Err()
}
