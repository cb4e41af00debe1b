package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/cli/render"
)

func dialProtect(c *cobra.Command) lspoamv1connect.ProtectServiceClient {
	return client.Of(lspoamv1connect.NewProtectServiceClient, socketOf(c))
}

func protectCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "protect [NAME]", Short: "Show each protection group, its active member and why, or one group in full",
		Args: cobra.MaximumNArgs(1), ValidArgsFunction: completeGroup,
	}
	asJSON := c.Flags().Bool("json", false, "print JSON")
	c.RunE = func(c *cobra.Command, args []string) error {
		request := new(api.ListGroupsRequest)
		if len(args) > 0 {
			request.Name = args[0]
		}
		list, err := dialProtect(c).ListGroups(c.Context(), request)
		out := c.OutOrStdout()
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(out, list)
		case len(list.GetGroups()) == 0:
			fmt.Fprintln(out, "there is no protection group; `protect` in the config makes them")
		case request.GetName() == "":
			render.Table(out, render.GroupRows(list.GetGroups()))
		default:
			render.Group(out, list.GetGroups()[0])
		}
		return nil
	}
	return c
}

func switchCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "switch NAME (--force PATH | --lockout PATH | --clear)", Short: "Force a protection group's traffic to a member, lock one out, or clear that",
		Long: `Force a protection group's traffic to a member, lock one out, or clear that.
A lockout outranks a forced switch, and that outranks a failure: a forced member keeps the traffic
even if it fails. A command lasts until --clear, and with a state_dir it outlasts a restart.`,
		ValidArgsFunction: completeGroup,
	}
	request, commands, flags := new(api.SwitchRequest), 0, c.Flags()
	flags.Func("force", "send the traffic to this `member`, even if it has failed", func(member string) error {
		request.Command, commands = &api.SwitchRequest_Force{Force: member}, commands+1
		return nil
	})
	flags.Func("lockout", "send no traffic to this `member`", func(member string) error {
		request.Command, commands = &api.SwitchRequest_Lockout{Lockout: member}, commands+1
		return nil
	})
	clears := flags.Bool("clear", false, "end the group's commands, and its wait to restore")
	for _, flag := range []string{"force", "lockout"} {
		cobra.CheckErr(c.RegisterFlagCompletionFunc(flag, completeMember))
	}
	c.Args = func(_ *cobra.Command, args []string) error {
		if *clears {
			request.Command, commands = &api.SwitchRequest_Clear{Clear: true}, commands+1
		}
		switch {
		case len(args) != 1 || args[0] == "":
			return errors.New("switch takes one argument, the name of a protection group")
		case commands != 1:
			return errors.New("switch takes exactly one of --force PATH, --lockout PATH and --clear")
		}
		return nil
	}
	c.RunE = func(c *cobra.Command, args []string) error {
		request.Name = args[0]
		response, err := dialProtect(c).Switch(c.Context(), request)
		if err != nil {
			return err
		}
		g := response.GetGroup()
		fmt.Fprintf(c.OutOrStdout(), "the active member of %s is %s: %s\n", g.GetName(), render.Members(g.GetActive()), g.GetReason())
		if g.GetProblem() != "" {
			return fmt.Errorf("the command stands, but the kernel does not follow: %s", g.GetProblem())
		}
		return nil
	}
	return c
}
