package main

import (
	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func lockCommand() *cobra.Command {
	c := setLockCommand("lock", true)
	c.Short = "Take a path out of service, and report that on it and on the paths it carries"
	c.Long = c.Short + ".\nTheir sessions go down with no alarm. It drops no traffic. With state_dir it outlasts a restart."
	return c
}

func unlockCommand() *cobra.Command {
	c := setLockCommand("unlock", false)
	c.Short = "Put a locked path back into service"
	return c
}

func setLockCommand(verb string, locked bool) *cobra.Command {
	return &cobra.Command{
		Use: verb + " NAME", Args: pathName,
		RunE: func(c *cobra.Command, args []string) error {
			response, err := dial(c).SetLock(c.Context(), &api.SetLockRequest{Name: args[0], Locked: locked})
			if err == nil {
				reportSetting(c, response.GetChanged(), args[0], verb+"ed")
			}
			return err
		},
	}
}
