package main

import (
	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func lockCommand() *cobra.Command {
	c := settingCommand("lock", "locked", "Take a path out of service, and report that on it and on the paths it carries", setLock(true))
	c.Long = c.Short + ".\nTheir sessions go down with no alarm. It drops no traffic. With state_dir it outlasts a restart."
	return c
}

func unlockCommand() *cobra.Command {
	return settingCommand("unlock", "unlocked", "Put a locked path back into service", setLock(false))
}

func disableCommand() *cobra.Command {
	c := settingCommand("disable", "disabled", "Keep the sessions of a path or a peer in admin-down, for maintenance", setEnabled(false))
	c.Long = c.Short + ".\nNeither end takes that for a failure. With state_dir it outlasts a restart."
	return c
}

func enableCommand() *cobra.Command {
	return settingCommand("enable", "enabled", "Let the sessions of a path or a peer come up again", setEnabled(true))
}

type setter func(c *cobra.Command, name string) (changed bool, err error)

func setLock(locked bool) setter {
	return func(c *cobra.Command, name string) (bool, error) {
		r, err := dial(c).SetLock(c.Context(), &api.SetLockRequest{Name: name, Locked: locked})
		return r.GetChanged(), err
	}
}

func setEnabled(enabled bool) setter {
	return func(c *cobra.Command, name string) (bool, error) {
		r, err := dial(c).SetEnabled(c.Context(), &api.SetEnabledRequest{Name: name, Enabled: enabled})
		return r.GetChanged(), err
	}
}

func settingCommand(verb, state, short string, set setter) *cobra.Command {
	return &cobra.Command{
		Use: verb + " NAME", Short: short, Args: pathName,
		RunE: func(c *cobra.Command, args []string) error {
			changed, err := set(c, args[0])
			if err == nil {
				reportSetting(c, changed, args[0], state)
			}
			return err
		},
	}
}
