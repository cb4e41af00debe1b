package main

import (
	"errors"

	"github.com/spf13/cobra"
)

func pathsCommand() *cobra.Command {
	return &cobra.Command{Use: "paths", Hidden: true, RunE: func(*cobra.Command, []string) error { return errors.ErrUnsupported }}
}
