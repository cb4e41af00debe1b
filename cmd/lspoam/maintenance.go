package main

import (
	"errors"
	"fmt"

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
	return withAll(c, false, "every session and S-BFD target, those that are added later too")
}

func enableCommand() *cobra.Command {
	c := settingCommand("enable", "enabled", "Let the sessions of a path or a peer come up again", setEnabled(true))
	return withAll(c, true, "undo disable --all; what was disabled by name stays so")
}

// withAll lets --all stand in the place of the command's name argument.
func withAll(c *cobra.Command, enabled bool, usage string) *cobra.Command {
	all, checkName, runByName := c.Flags().Bool("all", false, usage), c.Args, c.RunE
	c.Args = func(c *cobra.Command, args []string) error {
		if !*all {
			return checkName(c, args)
		}
		if len(args) > 0 {
			return usageError{errors.New("give either a name or --all")}
		}
		return nil
	}
	c.RunE = func(c *cobra.Command, args []string) error {
		if !*all {
			return runByName(c, args)
		}
		r, err := dial(c).SetEnabled(c.Context(), &api.SetEnabledRequest{All: true, Enabled: enabled})
		if err == nil {
			reportSetting(c, r.GetChanged(), "the node", c.Name()+"d")
		}
		return err
	}
	return c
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
		if enabled && r.GetAllDisabled() {
			fmt.Fprintln(c.ErrOrStderr(), "the whole node is still disabled; run `lspoam enable --all`")
		}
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
