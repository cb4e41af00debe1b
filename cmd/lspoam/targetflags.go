package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

// A target is the path that ping or trace tests, and how its requests are sent.
type target struct {
	name, fec, replyMode string
	out                  *api.Out // nil with a name
	class                *uint32
}

// addTargetFlags makes c accept either a path's name, or a FEC with an outgoing side.
func addTargetFlags(c *cobra.Command) *target {
	t, out := &target{}, &api.Out{}
	c.Flags().SortFlags = false
	c.Flags().StringVar(&t.fec, "fec", "", "a `FEC`, in place of a path's name")
	addKeyFlags(c, &api.Path{Out: out}, outKeys)
	numberFlag(c, func(n *uint32) { t.class = n }, "traffic-class", "the traffic `class`, 0 to 7 (default: as the path's session)")
	c.Flags().StringVar(&t.replyMode, "reply-mode", "", "udp, router-alert, control-channel or none")
	c.Args = func(c *cobra.Command, args []string) error {
		hasOut := slices.ContainsFunc(outKeys, func(k pathKey) bool { return c.Flag(k.flagName()).Changed })
		switch {
		case t.fec == "" && !hasOut:
			if err := pathName(c, args); err != nil {
				return err
			}
			t.name = args[0]
		case len(args) > 0 || t.fec == "" || out.GetNextHop() == "":
			return errors.New("give either a path's name, or --fec with --next-hop and --labels")
		default:
			t.out = out
		}
		return nil
	}
	return t
}
