package main

import (
	"errors"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

// An aim is what ping and trace are pointed at, and how.
type aim struct {
	name, fec, replyMode string
	out                  *api.Out // nil with a name
	class                *uint32
}

// addAimFlags has c take a path's name, or else a FEC with an outgoing side.
func addAimFlags(c *cobra.Command) *aim {
	a, out := &aim{}, &api.Out{}
	c.Flags().SortFlags = false
	c.Flags().StringVar(&a.fec, "fec", "", "a `FEC`, in place of a path's name")
	addKeyFlags(c, &api.Path{Out: out}, outKeys)
	numberFlag(c, func(n *uint32) { a.class = n }, "traffic-class", "the traffic `class`, 0 to 7 (default: as the path's session)")
	c.Flags().StringVar(&a.replyMode, "reply-mode", "", "udp, router-alert, control-channel or none")
	c.Args = func(c *cobra.Command, args []string) error {
		hasOut := c.Flag("link").Changed || c.Flag("next-hop").Changed || c.Flag("labels").Changed
		switch {
		case a.fec == "" && !hasOut:
			if err := pathName(c, args); err != nil {
				return err
			}
			a.name = args[0]
		case len(args) > 0 || a.fec == "" || out.GetNextHop() == "":
			return errors.New("give either a path's name, or --fec with --next-hop and --labels")
		default:
			a.out = out
		}
		return nil
	}
	return a
}
