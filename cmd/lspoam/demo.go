package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/lspoam/lspoam/internal/cli/demo"
)

func demoCommand() *cobra.Command {
	c := &cobra.Command{Use: "demo", Short: "Show the main job on loopback, with no set-up and no privilege", Args: cobra.NoArgs}
	pcap := c.Flags().String("pcap", "", "save the traffic to this `file`, for Wireshark")
	c.RunE = func(c *cobra.Command, _ []string) error {
		if *pcap == "" {
			return demo.Run(c.Context(), c.OutOrStdout(), io.Discard)
		}
		file, err := os.Create(*pcap)
		if err != nil {
			return fmt.Errorf("cannot save the traffic: %w", err)
		}
		if err := errors.Join(demo.Run(c.Context(), c.OutOrStdout(), file), file.Close()); err != nil {
			return err
		}
		fmt.Fprintf(c.OutOrStdout(), "The traffic is in %s.\n", *pcap)
		return nil
	}
	return c
}
