package main

import (
	"errors"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/lspoam/lspoam/internal/config"
)

// numberFlag adds a flag that calls set only if it is given, so that zero differs from absent.
func numberFlag(c *cobra.Command, set func(*uint32), name, usage string) {
	c.Flags().Func(name, usage, func(s string) error {
		n, err := parseNumber(s)
		set(&n)
		return err
	})
}

// discriminatorFlag is numberFlag for an S-BFD discriminator.
func discriminatorFlag(c *cobra.Command, set func(*uint32), name, usage string) {
	c.Flags().Func(name, usage, func(s string) error {
		d, err := parseDiscriminator(s)
		set(&d)
		return err
	})
}

func parseNumber(s string) (uint32, error) {
	n, err := strconv.ParseUint(s, 10, 32)
	if err != nil {
		return 0, errors.New("it is not a whole number")
	}
	return uint32(n), nil
}

func parseDiscriminator(s string) (uint32, error) {
	d, err := config.ParseDiscriminator(s)
	return uint32(d), err
}
