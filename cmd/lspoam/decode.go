package main

import (
	"errors"

	"github.com/spf13/cobra"
)

func decodeCommand() *cobra.Command {
	return &cobra.Command{Use: "decode", Hidden: true, RunE: func(*cobra.Command, []string) error { return errors.ErrUnsupported }}
}
