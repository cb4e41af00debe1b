package main

import (
	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func disableCommand() *cobra.Command {
	c := setEnabledCommand("disable", false)
	c.Short = "Hold the sessions of a path or a peer in admin-down, for maintenance"
	c.Long = c.Short + ".\nNeither end takes that for a failure. With state_dir it outlasts a restart."
	return c
}

func enableCommand() *cobra.Command {
	c := setEnabledCommand("enable", true)
	c.Short = "Let the sessions of a path or a peer come up again"
	return c
}

func setEnabledCommand(verb string, enabled bool) *cobra.Command {
	return &cobra.Command{
		Use: verb + " NAME", Args: pathName,
		RunE: func(c *cobra.Command, args []string) error {
			response, err := dial(c).SetEnabled(c.Context(), &api.SetEnabledRequest{Name: args[0], Enabled: enabled})
			if err == nil {
				reportSetting(c, response.GetChanged(), args[0], verb+"d")
			}
			return err
		},
	}
}
