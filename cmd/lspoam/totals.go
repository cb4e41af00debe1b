package main

import (
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/cli/render"
)

// printTotals prints a path's tables of loss and delay, or without a name a line for each measured path.
func printTotals(c *cobra.Command, name string, since *timestamppb.Timestamp) error {
	daemon := client.Of(lspoamv1connect.NewTotalsServiceClient, socketOf(c))
	if name == "" {
		sums, err := daemon.ListTotals(c.Context(), &api.ListTotalsRequest{Since: since})
		warn(c, sums.GetProblems())
		render.TotalSums(c.OutOrStdout(), sums)
		return err
	}
	tables, err := daemon.GetTotals(c.Context(), &api.GetTotalsRequest{Name: name, Since: since})
	warn(c, tables.GetProblems())
	render.Totals(c.OutOrStdout(), tables)
	return err
}
