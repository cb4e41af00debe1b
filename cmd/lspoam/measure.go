package main

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/render"
)

func lossCommand() *cobra.Command {
	request := &api.MeasureRequest{Kind: "inferred-loss"}
	c := measureCommand(request)
	c.Use, c.Short = "loss NAME", "Measure a path's loss and throughput, both ways"
	c.Long = c.Short + ".\nIt counts test messages, or with --direct the user traffic. It fails only if nothing could be measured."
	direct := c.Flags().Bool("direct", false, "count the user traffic, in every class unless --traffic-class names one")
	c.Flags().BoolVar(&request.Octets, "octets", false, "count octets instead of packets")
	c.PreRun = func(*cobra.Command, []string) {
		if *direct {
			request.Kind = "direct-loss"
		}
	}
	return c
}

func delayCommand() *cobra.Command {
	c := measureCommand(&api.MeasureRequest{Kind: "delay"})
	c.Use, c.Short = "delay NAME", "Measure a path's two-way and one-way delay"
	return c
}

func measureCommand(request *api.MeasureRequest) *cobra.Command {
	c := &cobra.Command{Args: pathName}
	request.Count = c.Flags().Uint32P("count", "c", 5, "how many results to get")
	interval := c.Flags().Duration("interval", 200*time.Millisecond, "the time between queries")
	timeout := c.Flags().Duration("timeout", 2*time.Second, "how long to wait for each response")
	numberFlag(c, func(n *uint32) { request.TrafficClass = n }, "traffic-class", "the traffic `class` to measure (default 0)")
	asJSON := c.Flags().Bool("json", false, "print JSON, one result a line, each with the totals so far")
	c.RunE = func(c *cobra.Command, args []string) error {
		request.Name, request.Interval, request.Timeout = args[0], durationpb.New(*interval), durationpb.New(*timeout)
		stream, err := dial(c).Measure(c.Context(), request)
		if err != nil {
			return err
		}
		defer func() { _ = stream.Close() }()
		var latest *api.MeasureResponse
		for out := c.OutOrStdout(); err == nil && stream.Receive(); {
			latest = stream.Msg()
			switch {
			case *asJSON:
				err = printJSON(out, latest)
			case latest.GetLast():
			case latest.GetLoss() != nil:
				fmt.Fprintln(out, render.LossResult(latest.GetLoss()))
			default:
				fmt.Fprintln(out, render.DelayResult(latest.GetDelay()))
			}
		}
		err = cmp.Or(err, stream.Err())
		if err != nil && c.Context().Err() == nil {
			return err
		}
		loss, delay := latest.GetLoss(), latest.GetDelay()
		if loss.GetIntervals()+delay.GetSamples() == 0 {
			return errors.New("nothing was measured: " + cmp.Or(loss.GetProblem(), delay.GetProblem(), "too few queries were answered"))
		}
		if !*asJSON {
			render.Table(c.OutOrStdout(), append(render.LossRows(loss), render.DelayRows(delay)...))
		}
		return nil
	}
	return c
}
