package main

import (
	"fmt"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/render"
)

func showCommand() *cobra.Command {
	c := &cobra.Command{Use: "show [NAME]", Short: "Show all sessions as a table, or those of one path in full", Args: cobra.MaximumNArgs(1)}
	asJSON := c.Flags().Bool("json", false, "print JSON")
	c.RunE = func(c *cobra.Command, args []string) error {
		var request api.ListSessionsRequest
		if len(args) > 0 {
			request.Name = args[0]
		}
		list, err := dial(c).ListSessions(c.Context(), &request)
		switch out := c.OutOrStdout(); {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(out, list)
		case request.GetName() == "":
			render.Sessions(out, list.GetSessions())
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
