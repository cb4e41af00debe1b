package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/lspoam/lspoam/internal/cli/bundle"
)

func bundleCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "bundle FILE", Short: "Write a .tar.gz for support, with no secrets in it", Args: cobra.ExactArgs(1),
		Long: `Write a .tar.gz for support: the version, the config without its secrets, the state, the history,
the kernel's view, and the packets around each recent Down. A part that cannot be had is named in
missing.txt and in a warning, which leaves the exit status 0.`,
	}
	config := c.Flags().StringP("config", "c", "", "the config file (default the daemon's)")
	c.RunE = func(c *cobra.Command, args []string) error {
		missing, err := bundle.Write(c.Context(), args[0], socketOf(c), *config)
		if err != nil {
			return err
		}
		for _, line := range missing {
			fmt.Fprintln(c.ErrOrStderr(), "lspoam: warning:", line)
		}
		fmt.Fprintln(c.OutOrStdout(), "wrote", args[0])
		return nil
	}
	return c
}
