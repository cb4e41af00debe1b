package main

import (
	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/render"
)

func statsCommand() *cobra.Command {
	c := &cobra.Command{Use: "stats", Short: "Show sessions by state, load, dropped packets by reason, and stalls", Args: cobra.NoArgs}
	asJSON := c.Flags().Bool("json", false, "print JSON")
	c.RunE = func(c *cobra.Command, _ []string) error {
		stats, err := dial(c).GetStats(c.Context(), &api.GetStatsRequest{})
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(c.OutOrStdout(), stats)
		}
		render.Stats(c.OutOrStdout(), stats)
		return nil
	}
	return c
}
