package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/lspoam/lspoam/internal/config"
)

func checkCommand() *cobra.Command {
	c := &cobra.Command{Use: "check -c FILE", Short: "Validate a config, and list every error in it", Args: cobra.NoArgs}
	file := configFlag(c)
	c.RunE = func(c *cobra.Command, _ []string) error {
		if _, err := config.Load(*file); err != nil {
			return usageError{err}
		}
		fmt.Fprintf(c.OutOrStdout(), "%s is valid\n", *file)
		return nil
	}
	return c
}

func configFlag(c *cobra.Command) *string {
	file := c.Flags().StringP("config", "c", "", "the config file: YAML, or TOML or JSON by its extension")
	cobra.CheckErr(c.MarkFlagRequired("config"))
	return file
}
