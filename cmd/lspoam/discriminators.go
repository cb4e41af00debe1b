package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/render"
	"github.com/lspoam/lspoam/internal/config"
)

func discriminatorsCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "discriminators [disable|enable DISCRIMINATOR]",
		Short: "List the S-BFD discriminators that are answered for, or take one out of service",
		Long: `List the S-BFD discriminators that are answered for. One that is disabled answers
AdminDown, until it is enabled or the daemon stops.`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 0 && (len(args) != 2 || args[0] != "disable" && args[0] != "enable") {
				return errors.New("discriminators takes no argument, or disable or enable with a discriminator")
			}
			return nil
		},
	}
	asJSON := c.Flags().Bool("json", false, "print the list as JSON")
	c.RunE = func(c *cobra.Command, args []string) error {
		if len(args) > 0 {
			return setDiscriminator(c, args[0], args[1])
		}
		list, err := dial(c).ListDiscriminators(c.Context(), &api.ListDiscriminatorsRequest{})
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(c.OutOrStdout(), list)
		}
		render.Discriminators(c.OutOrStdout(), list.GetDiscriminators())
		return nil
	}
	return c
}

func setDiscriminator(c *cobra.Command, verb, text string) error {
	d, err := config.ParseDiscriminator(text)
	if err != nil {
		return usageError{err}
	}
	response, err := dial(c).SetDiscriminator(c.Context(), &api.SetDiscriminatorRequest{Discriminator: uint32(d), InService: verb == "enable"})
	if err == nil {
		reportSetting(c, response.GetChanged(), fmt.Sprint(d), verb+"d")
	}
	return err
}
