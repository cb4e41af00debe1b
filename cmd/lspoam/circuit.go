package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func circuitCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "circuit NAME up|down|rx-fault|tx-fault",
		Short: "Tell the far end of a pseudowire how its attachment circuit is",
		Long: `Tell the far end of a pseudowire how its attachment circuit is. It needs a CV type that
carries status. rx-fault is from the customer toward this node, and down is both ways.`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 2 || !slices.Contains([]string{"up", "down", "rx-fault", "tx-fault"}, args[1]) {
				return errors.New("circuit takes the name of a path, and up, down, rx-fault or tx-fault")
			}
			return nil
		},
		RunE: func(c *cobra.Command, args []string) error {
			name, state := args[0], args[1]
			response, err := dial(c).SetCircuit(c.Context(), &api.SetCircuitRequest{
				Name: name, ReceiveFault: state == "down" || state == "rx-fault", TransmitFault: state == "down" || state == "tx-fault",
			})
			if err == nil {
				reportSetting(c, response.GetChanged(), "the circuit of "+name, state)
			}
			return err
		},
	}
}
