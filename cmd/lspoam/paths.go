package main

import (
	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/render"
)

func pathsCommand() *cobra.Command {
	c := &cobra.Command{Use: "paths", Short: "List the paths, with their labels and where they came from", Args: cobra.NoArgs}
	asJSON := c.Flags().Bool("json", false, "print JSON")
	c.RunE = func(c *cobra.Command, _ []string) error {
		list, err := dial(c).ListPaths(c.Context(), &api.ListPathsRequest{})
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(c.OutOrStdout(), list)
		}
		render.Paths(c.OutOrStdout(), list.GetPaths())
		return nil
	}
	return c
}
