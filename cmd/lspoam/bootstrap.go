package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/cli/render"
)

func bootstrapCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "bootstrap NAME --fec FEC --link LINK --next-hop IP --labels 100,200",
		Short: "Add a monitored path to a running daemon, or change its monitor",
		Long: `Add a monitored path to a running daemon. Repeating it changes nothing.
The flags are the keys of a path in the config, and have the same defaults.
Repeating it with other timers or functions changes the session while it stays up.
With only --fec and --in-label, it adds the binding that an egress needs.`,
		Example: `  lspoam bootstrap from-a --fec ldp:192.0.2.2/32 --in-label 100
  lspoam bootstrap to-b --fec ldp:192.0.2.2/32 --link core --next-hop 198.51.100.2 --labels 100 --interval 10ms --wait`,
		Args: pathName,
	}
	p := &api.Path{In: &api.In{}, Out: &api.Out{}, Monitor: &api.Monitor{}}
	addPathFlags(c, p)
	noMonitor := c.Flags().Bool("no-monitor", false, "add the path alone: the egress of a bidirectional path, or one that passes through")
	wait := c.Flags().Bool("wait", false, "return only when the session is up, or fail and say why it is not")
	timeout := c.Flags().Duration("timeout", 10*time.Second, "how long --wait waits")
	asJSON := c.Flags().Bool("json", false, "print JSON: whether it was added or changed, or with --wait the session")
	c.MarkFlagsMutuallyExclusive("no-monitor", "wait")

	c.RunE = func(c *cobra.Command, args []string) error {
		p.Name = args[0]
		if *noMonitor && proto.Size(p.GetMonitor()) > 0 {
			return usageError{errors.New("--no-monitor goes with no flag of a monitor")}
		}
		dropUnusedSides(p, *wait)
		passive := p.GetReflect() != nil || p.GetTransit()
		if *noMonitor || passive && proto.Size(p.GetMonitor()) == 0 && !*wait {
			p.Monitor = nil
		}
		daemon := dial(c)
		response, err := daemon.AddPath(c.Context(), &api.AddPathRequest{Path: p})
		switch {
		case err != nil:
			return err
		case *wait:
			s, err := waitUntilUp(c.Context(), daemon, p.GetName(), *timeout)
			if err != nil {
				return err
			}
			if *asJSON {
				return printJSON(c.OutOrStdout(), s)
			}
			render.Sessions(c.OutOrStdout(), []*api.Session{s})
		case *asJSON:
			return printJSON(c.OutOrStdout(), response)
		case response.GetAdded():
			fmt.Fprintf(c.OutOrStdout(), "added %s\n", p.GetName())
		case response.GetChanged():
			fmt.Fprintf(c.OutOrStdout(), "changing %s; `lspoam show` or --wait gives the outcome\n", p.GetName())
		default:
			fmt.Fprintf(c.OutOrStdout(), "%s is there already; nothing changed\n", p.GetName())
		}
		return nil
	}
	return c
}

func dropUnusedSides(p *api.Path, wait bool) {
	switch {
	case proto.Size(p.GetIn()) == 0:
		p.In = nil
	case proto.Size(p.GetOut()) > 0:
	case proto.Size(p.GetMonitor()) == 0 && !wait:
		p.Out, p.Monitor = nil, nil
	case p.GetMonitor().GetReturnAddress() != "":
		p.Out = nil
	}
}

func waitUntilUp(ctx context.Context, daemon client.Client, name string, timeout time.Duration) (*api.Session, error) {
	const pollEvery = 20 * time.Millisecond
	for deadline := time.Now().Add(timeout); ; time.Sleep(pollEvery) {
		list, err := daemon.ListSessions(ctx, &api.ListSessionsRequest{Name: name})
		if err != nil {
			return nil, err
		}
		if len(list.GetSessions()) == 0 {
			return nil, fmt.Errorf("%s is no longer monitored", name)
		}
		s := list.GetSessions()[0]
		switch { // the ingress comes first
		case s.GetRefusedChange() != "":
			return nil, fmt.Errorf("%s carries on as it was; %s", name, s.GetRefusedChange())
		case s.GetState() == "up" && s.GetRemoteState() == "up" && !s.GetChanging():
			return s, nil
		case time.Now().After(deadline) && s.GetChanging():
			return nil, fmt.Errorf("the egress has not answered the change of %s after %v, and the daemon keeps trying", name, timeout)
		case time.Now().After(deadline):
			return nil, fmt.Errorf("%s is not up after %v, and the daemon keeps trying: %s", name, timeout, s.GetReason())
		}
	}
}
