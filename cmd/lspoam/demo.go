package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/lspoam/lspoam/internal/cli/demo"
	"github.com/lspoam/lspoam/internal/cli/demo/switchover"
)

func demoCommand() *cobra.Command {
	c := &cobra.Command{Use: "demo", Short: "Show the main job on loopback, with no set-up and no privilege", Args: cobra.NoArgs}
	pcap := c.Flags().String("pcap", "", "save the traffic to this `file`, for Wireshark")
	c.RunE = func(c *cobra.Command, _ []string) error {
		if switchover.IsInside() {
			return switchover.RunInside(c.Context(), c.OutOrStdout())
		}
		if err := demoOnLoopback(c, *pcap); err != nil {
			return err
		}
		return switchover.Run(c.Context(), c.OutOrStdout(), c.Name())
	}
	return c
}

func demoOnLoopback(c *cobra.Command, pcap string) error {
	if pcap == "" {
		return demo.Run(c.Context(), c.OutOrStdout(), io.Discard)
	}
	file, err := os.Create(pcap)
	if err != nil {
		return fmt.Errorf("cannot save the traffic: %w", err)
	}
	if err := errors.Join(demo.Run(c.Context(), c.OutOrStdout(), file), file.Close()); err != nil {
		return err
	}
	fmt.Fprintf(c.OutOrStdout(), "\nThe traffic so far is in %s.\n", pcap)
	return nil
}
