package main

import (
	"fmt"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func teardownCommand() *cobra.Command {
	return &cobra.Command{
		Use: "teardown NAME", Short: "Remove a path, and its sessions at both ends", Args: pathName,
		RunE: func(c *cobra.Command, args []string) error {
			if _, err := dial(c).RemovePath(c.Context(), &api.RemovePathRequest{Name: args[0]}); err != nil {
				return err
			}
			fmt.Fprintf(c.OutOrStdout(), "removed %s\n", args[0])
			return nil
		},
	}
}
