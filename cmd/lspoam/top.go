package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/lspoam/lspoam/internal/cli/top"
)

func topCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "top", Short: "Show the sessions live, with those that have defects first", Args: cobra.NoArgs,
		Long: "Show the sessions live, with those that have defects first, and the protection groups.\nKeys: " + top.Keys + ".\nWithout a terminal it prints one screen.",
	}
	request := queryFlags(c, "state")
	c.RunE = func(c *cobra.Command, _ []string) error {
		return top.Run(c.Context(), dial(c), dialProtect(c), request, os.Stdin, c.OutOrStdout())
	}
	return c
}
