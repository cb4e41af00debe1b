package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/render"
	"github.com/lspoam/lspoam/lspping"
)

func pingCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "ping NAME | --fec FEC --next-hop IP --labels 100,200", Short: "Send LSP Ping or S-BFD along a path",
		Long: "Send LSP Ping along a path. It fails if nothing answers, or if any reply is not a success.\n" +
			"With --sbfd it tests a reflector, and NAME may be its IP address. One that is out of service is no failure.",
	}
	target := addTargetFlags(c)
	count := c.Flags().Uint32P("count", "c", 5, "how many requests to send")
	interval := c.Flags().Duration("interval", 200*time.Millisecond, "the time between requests")
	timeout := c.Flags().Duration("timeout", 2*time.Second, "how long to wait for each reply")
	encap := c.Flags().String("encap", "", "udp or gach (default: as the path's session)")
	reverse := c.Flags().Bool("reverse", false, "verify the reverse path too, as a ping on the G-ACh always does")
	destination := c.Flags().String("destination", "", "the `Node_ID` that is to answer (default on the G-ACh: the far end's)")
	request := &api.PingRequest{}
	c.Flags().Uint32Var(&request.Size, "size", 0, "pad each request, with its labels, to so many `bytes`")
	c.Flags().Uint32Var(&request.Sweep, "sweep", 0, "find the path MTU, up to so many `bytes`")
	c.Flags().BoolVar(&request.Sbfd, "sbfd", false, "send S-BFD to a reflector")
	discriminatorFlag(c, func(d *uint32) { request.Discriminator = *d }, "discriminator", "the reflector's `discriminator` (default: as the path's S-BFD monitor)")
	numberFlag(c, func(n *uint32) { request.Key = n }, "key", "the `id` of the key for S-BFD (default: the same)")
	asJSON := c.Flags().Bool("json", false, "print JSON, one request a line")
	c.RunE = func(c *cobra.Command, _ []string) error {
		request.Name, request.Fec, request.Out, request.TrafficClass, request.ReplyMode = target.name, target.fec, target.out, target.class, target.replyMode
		request.Count, request.Interval, request.Timeout = count, durationpb.New(*interval), durationpb.New(*timeout)
		request.Encap, request.Reverse, request.Destination = *encap, *reverse, *destination
		stream, err := dial(c).Ping(c.Context(), request)
		if err != nil {
			return err
		}
		defer func() { _ = stream.Close() }()
		var totals pingTotals
		for stream.Receive() {
			probe := stream.Msg().GetProbe()
			totals.add(probe)
			if !*asJSON {
				fmt.Fprintf(c.OutOrStdout(), "%s: %s\n", probeName(request, probe), render.Probe(probe))
			} else if err := printJSON(c.OutOrStdout(), probe); err != nil {
				return err
			}
		}
		if stream.Err() != nil && c.Context().Err() == nil {
			return stream.Err()
		}
		switch {
		case *asJSON:
		case request.GetSweep() != 0:
			fmt.Fprintln(c.OutOrStdout(), totals.mtu(request.GetSweep()))
		case request.GetSbfd():
			fmt.Fprintln(c.OutOrStdout(), totals.roundTrips())
		default:
			fmt.Fprintf(c.OutOrStdout(), "%d sent, %d answered, %d from the egress\n", totals.sent, totals.answered, totals.succeeded)
		}
		if target.replyMode == lspping.ReplyNone.String() && totals.unsent == "" {
			return nil
		}
		return totals.verdict()
	}
	return c
}

func probeName(r *api.PingRequest, p *api.Probe) string {
	if r.GetSize() != 0 || r.GetSweep() != 0 {
		return fmt.Sprintf("seq %d, %d bytes", p.GetSequence(), p.GetSize())
	}
	return fmt.Sprint("seq ", p.GetSequence())
}

type pingTotals struct {
	sent, answered, succeeded int
	failure, unsent           string
	largest                   uint32   // the size of the largest request that succeeded
	micros                    []uint32 // each round trip
}

func (t *pingTotals) add(p *api.Probe) {
	t.sent++
	if !p.GetAnswered() {
		if strings.HasPrefix(p.GetResult(), "not sent") {
			t.unsent = p.GetResult()
		}
		return
	}
	t.micros = append(t.micros, p.GetRttUs())
	t.answered++
	switch {
	case p.GetReturnCode() != uint32(lspping.Egress) && p.GetReflectorState() == "":
		t.failure = p.GetResult()
	case p.GetReverseProblem() != "":
		t.failure = p.GetReverseProblem()
	default:
		t.succeeded, t.largest = t.succeeded+1, max(t.largest, p.GetSize())
	}
}

func (t *pingTotals) roundTrips() string {
	text := fmt.Sprintf("%d sent, %d answered", t.sent, t.answered)
	slices.Sort(t.micros)
	if t.answered > 0 {
		text += fmt.Sprintf("; round trip min %s, median %s, max %s", render.Micros(t.micros[0]), render.Micros(t.micros[t.answered/2]), render.Micros(t.micros[t.answered-1]))
	}
	return text
}

func (t *pingTotals) mtu(most uint32) string {
	switch {
	case t.succeeded == 0:
		return "the path MTU is not known"
	case t.largest+4 > most:
		return fmt.Sprintf("the path MTU is at least %d bytes, with the labels", t.largest)
	default:
		return fmt.Sprintf("the path MTU is %d bytes, with the labels", t.largest)
	}
}

func (t *pingTotals) verdict() error {
	switch {
	case t.answered == 0:
		return errors.New("the path failed: " + cmp.Or(t.unsent, "nothing answered"))
	case t.succeeded < t.answered:
		return fmt.Errorf("the path failed: %s", t.failure)
	default:
		return nil
	}
}
