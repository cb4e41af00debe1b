package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/render"
)

func traceCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "trace NAME | --fec FEC --next-hop IP --labels 100,200", Short: "Follow a path hop by hop",
		Long: "Follow a path hop by hop with LSP traceroute. It fails unless every branch reaches the egress.",
	}
	request := &api.TraceRequest{}
	target := addTargetFlags(c)
	timeout := c.Flags().Duration("timeout", 2*time.Second, "how long to wait for each hop")
	numberFlag(c, func(n *uint32) { request.MaxTtl = n }, "max-ttl", "the `number` of hops to try (default 30)")
	c.Flags().StringVar(&request.Mapping, "mapping", "", "ddmap, the older dsmap, or auto: whichever each hop knows (default auto)")
	c.Flags().BoolVar(&request.Multipath, "multipath", false, "follow every equal-cost branch")
	asJSON := c.Flags().Bool("json", false, "print JSON, one hop or one branch's end a line")
	c.RunE = func(c *cobra.Command, _ []string) error {
		request.Name, request.Fec, request.Out, request.TrafficClass, request.ReplyMode = target.name, target.fec, target.out, target.class, target.replyMode
		request.Timeout = durationpb.New(*timeout)
		stream, err := dial(c).Trace(c.Context(), request)
		if err != nil {
			return err
		}
		defer func() { _ = stream.Close() }()
		var failure error
		for out := c.OutOrStdout(); stream.Receive(); {
			step := stream.Msg()
			if step.GetEnd() != nil && !step.GetReached() && failure == nil {
				failure = errors.New("the path failed: " + step.GetEnd().GetText())
			}
			switch {
			case *asJSON:
				if err := printJSON(out, step); err != nil {
					return err
				}
			case step.GetHop() != nil:
				render.Hop(out, step.GetHop())
			case request.GetMultipath():
				fmt.Fprintf(out, "branch %s: %s\n", render.Branch(step.GetBranch()), step.GetEnd().GetText())
			}
		}
		if stream.Err() != nil && c.Context().Err() == nil {
			return stream.Err()
		}
		return failure
	}
	return c
}
