package main

import (
	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/render"
)

func watchCommand() *cobra.Command {
	c := &cobra.Command{Use: "watch", Short: "Stream events, one a line, until interrupted", Args: cobra.NoArgs}
	asJSON := c.Flags().Bool("json", false, "print JSON")
	c.RunE = func(c *cobra.Command, _ []string) error {
		stream, err := dial(c).Watch(c.Context(), &api.WatchRequest{})
		if err != nil {
			return err
		}
		defer func() { _ = stream.Close() }()
		for stream.Receive() {
			if !*asJSON {
				render.Event(c.OutOrStdout(), stream.Msg())
			} else if err := printJSON(c.OutOrStdout(), stream.Msg()); err != nil {
				return err
			}
		}
		if c.Context().Err() != nil {
			return nil // an interrupt is the usual way to end it
		}
		return stream.Err()
	}
	return c
}
