package main

import (
	"fmt"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/render"
	"github.com/lspoam/lspoam/internal/cli/top"
)

func showCommand() *cobra.Command {
	c := &cobra.Command{Use: "show [NAME]", Short: "Show all sessions as a table, or those of one path in full", Args: cobra.MaximumNArgs(1)}
	asJSON := c.Flags().Bool("json", false, "print JSON")
	request := queryFlags(c, "name")
	c.Flags().Uint32Var(&request.Limit, "limit", 0, "the most sessions to show")
	c.RunE = func(c *cobra.Command, args []string) error {
		if len(args) > 0 {
			request.Name = args[0]
		}
		list, err := dial(c).ListSessions(c.Context(), request)
		out := c.OutOrStdout()
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(out, list)
		case request.GetName() == "":
			render.Sessions(out, list.GetSessions())
			render.DownsSince(out, list.GetSessions())
		case len(list.GetSessions()) == 0:
			fmt.Fprintf(out, "%s has no session: it has no monitor, and no request for one has been accepted\n", request.GetName())
		default:
			for i, s := range list.GetSessions() {
				if i > 0 {
					fmt.Fprintln(out)
				}
				render.Session(out, s)
			}
		}
		return nil
	}
	return c
}

// queryFlags gives c the flags that pick and sort sessions.
func queryFlags(c *cobra.Command, order string) *api.ListSessionsRequest {
	r, flags := new(api.ListSessionsRequest), c.Flags()
	flags.StringVar(&r.Match, "match", "", "only those with this text in their name or FEC")
	flags.StringSliceVar(&r.States, "state", nil, "only those in these states: up, init, down, admin-down")
	flags.StringVar(&r.Role, "role", "", "only those in this role: ingress, egress or peer")
	flags.BoolVar(&r.Defective, "defective", false, "only those with a defect, or an unfinished change of key or label")
	flags.StringVar(&r.Sort, "sort", order, "by name; state, with defects first; downs, the most first; or since, the latest change first")
	completeFlag(c, "state", "up", "init", "down", "admin-down")
	completeFlag(c, "role", "ingress", "egress", "peer")
	completeFlag(c, "sort", top.Orders...)
	return r
}
