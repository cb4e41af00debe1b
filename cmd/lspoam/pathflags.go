package main

import (
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/mpls"
)

// numberFlag and the three below it call set only if the flag is given.
func numberFlag(c *cobra.Command, set func(*uint32), name, usage string) {
	c.Flags().Func(name, usage, func(s string) error {
		n, err := strconv.ParseUint(s, 10, 32)
		if err != nil {
			return errors.New("it is not a whole number")
		}
		set(new(uint32(n)))
		return nil
	})
}

func discriminatorFlag(c *cobra.Command, set func(*uint32), name, usage string) {
	c.Flags().Func(name, usage, func(s string) error {
		d, err := config.ParseDiscriminator(s)
		set(new(uint32(d)))
		return err
	})
}

func textFlag(c *cobra.Command, set func(string), name, usage string) {
	c.Flags().Func(name, usage, func(s string) error { set(s); return nil })
}

func switchFlag(c *cobra.Command, set func(bool), name, usage string) {
	c.Flags().BoolFunc(name, usage, func(s string) error {
		on, err := strconv.ParseBool(s)
		if err != nil {
			return errors.New("it is not true or false")
		}
		set(on)
		return nil
	})
}

// addPathFlags binds a flag to each key of p. The daemon checks the values and
// supplies the defaults.
func addPathFlags(c *cobra.Command, p *api.Path) {
	f, in := c.Flags(), p.GetIn()
	f.SortFlags = false
	f.StringVar(&p.Fec, "fec", "", "the path's `FEC`, such as ldp:192.0.2.2/32; or section, or l2tp")
	cobra.CheckErr(c.MarkFlagRequired("fec"))
	addOutFlags(c, p.GetOut())
	f.Func("in-label", "the incoming `label`, of an egress or a bidirectional path", func(s string) error {
		label, err := mpls.ParseLabel(s)
		in.Label = new(uint32(label))
		return err
	})
	numberFlag(c, func(n *uint32) { in.Key = n }, "in-key", "the `id` of the key for sessions that others ask for on this path")
	f.StringVar(&in.Fec, "in-fec", "", "the `FEC` of the incoming LSP, if it is another one")
	f.StringVar(&p.MepId, "mep-id", "", "this end's `MEP-ID`, if not the FEC's")
	f.StringVar(&p.RemoteMepId, "remote-mep-id", "", "the `MEP-ID` to expect, if not the FEC's or the bootstrap's")
	f.StringVar(&p.Server, "server", "", "the `name` of the path that carries this one here")
	f.BoolVar(&p.Block, "block", false, "drop the user traffic while the path is mis-connected")
	switchFlag(c, func(b bool) { p.Transit = &b }, "transit", "the path only passes through this node; it implies --no-monitor")
	addPseudowireFlags(c, p)
	addMonitorFlags(c, p.GetMonitor())
	addFunctionFlags(c, p.GetMonitor())
}

func addOutFlags(c *cobra.Command, out *api.Out) {
	f := c.Flags()
	f.StringVar(&out.Link, "link", "", "the `name` of the link to send on")
	f.StringVar(&out.NextHop, "next-hop", "", "the next hop: `IP`, a MAC address, or IP:PORT on a udp link")
	f.Func("labels", "the outgoing `labels`, top first; or implicit-null", func(s string) error {
		for text := range strings.SplitSeq(s, ",") {
			label, err := mpls.ParseLabel(strings.TrimSpace(text))
			if err != nil {
				return err
			}
			out.Labels = append(out.Labels, uint32(label))
		}
		return nil
	})
}

func addMonitorFlags(c *cobra.Command, m *api.Monitor) {
	f := c.Flags()
	f.StringVar(&m.Bootstrap, "bootstrap", "", "the `dialect`: auto (default), rfc7759, draft01, rfc5884 or none")
	f.StringVar(&m.Encap, "encap", "", "udp, gach or vccv (default udp, unless another setting implies one)")
	f.StringVar(&m.Interval, "interval", "", "the BFD interval both ways, a `duration` (default 100ms)")
	f.StringVar(&m.TxInterval, "tx-interval", "", "the `duration` between packets sent, with --rx-interval")
	f.StringVar(&m.RxInterval, "rx-interval", "", "the `duration` between packets received, with --tx-interval")
	numberFlag(c, func(n *uint32) { m.Multiplier = n }, "multiplier", "the `number` of lost packets that is a failure (default 3)")
	f.StringVar(&m.Timers, "timers", "", "where timers are negotiated: bfd (default) or ping")
	numberFlag(c, func(n *uint32) { m.Key = n }, "key", "the `id` of the key to authenticate with")
	f.BoolVar(&m.Integrity, "integrity", false, "protect packets with Keyed SHA1 and the all-zero key")
	f.BoolVar(&m.Cv, "cv", false, "verify connectivity")
	discriminatorFlag(c, func(d *uint32) { m.Sbfd = d }, "sbfd", "run an S-BFD initiator toward that reflector's `discriminator`")
	f.StringVar(&m.Mode, "mode", "", "coordinated (default) or independent")
	numberFlag(c, func(n *uint32) { m.TrafficClass = n }, "traffic-class", "the traffic `class` of both ends' packets, 0 to 7")
	f.StringVar(&m.ReplyMode, "reply-mode", "", "udp, router-alert, control-channel or none (default by --encap)")
	f.StringVar(&m.VerifyInterval, "verify-interval", "", "the `duration` between pings while up, or off (default 1m)")
	switchFlag(c, func(b bool) { m.Locate = &b }, "locate", "trace the path after a Down (default true)")
	f.BoolVar(&m.Multipath, "multipath", false, "hold a session on each equal-cost branch")
	f.StringVar(&m.ReversePath, "reverse-path", "", "the `FEC` of the LSP that the egress is to send its BFD packets on")
}

func addPseudowireFlags(c *cobra.Command, p *api.Path) {
	list := func(s string) []string { return strings.Split(strings.ReplaceAll(s, " ", ""), ",") }
	functionFlag(c, &p.Vccv, "vccv", "use a pseudowire's VCCV")
	switchFlag(c, func(b bool) { on(&p.Vccv).ControlWord = &b }, "vccv-control-word", "the pseudowire has a control word (default true)")
	textFlag(c, func(s string) { on(&p.Vccv).Cc = list(s) }, "vccv-cc", "this end's control channel `types` (default: all that are possible)")
	textFlag(c, func(s string) { on(&p.Vccv).Cv = list(s) }, "vccv-cv", "this end's CV `types` (default: the same)")
	textFlag(c, func(s string) { on(&on(&p.Vccv).Peer).Cc = list(s) }, "vccv-peer-cc", "the control channel `types` that the peer advertised, as names or a mask")
	textFlag(c, func(s string) { on(&on(&p.Vccv).Peer).Cv = list(s) }, "vccv-peer-cv", "the CV `types` that the peer advertised")
	switchFlag(c, func(b bool) { on(&p.Vccv).SignalsStatus = b }, "vccv-signals-status", "signaling tells of the attachment circuit, so BFD is not to")

	numberFlag(c, func(n *uint32) { p.In.Session = n }, "in-session", "the incoming L2TPv3 session `id`")
	c.Flags().StringVar(&p.In.Cookie, "in-cookie", "", "the incoming L2TPv3 cookie, in `hex`")
	numberFlag(c, func(n *uint32) { p.Out.Session = n }, "session", "the outgoing L2TPv3 session `id`")
	c.Flags().StringVar(&p.Out.Cookie, "cookie", "", "the outgoing L2TPv3 cookie, in `hex`")

	discriminatorFlag(c, func(d *uint32) { on(&p.Reflect).Discriminator = d }, "reflect", "answer S-BFD for that `discriminator`; with no monitor flag, it implies --no-monitor")
	textFlag(c, func(s string) { on(&p.Reflect).MinInterval = s }, "reflect-min-interval", "the shortest `duration` between an initiator's packets")
	numberFlag(c, func(n *uint32) { on(&p.Reflect).Key = n }, "reflect-key", "the `id` of the reflector's key")
}

// options are a part of a path that is absent until a flag names it.
type options interface {
	api.LossOptions | api.DelayOptions | api.FaultOptions | api.Vccv | api.Capabilities | api.Reflect
}

// on returns a part of a path, and so switches it on.
func on[T options](part **T) *T {
	if *part == nil {
		*part = new(T)
	}
	return *part
}

func functionFlag[T options](c *cobra.Command, part **T, name, usage string) {
	switchFlag(c, func(wanted bool) {
		if on(part); !wanted {
			*part = nil
		}
	}, name, usage+"; any --"+name+"-... flag implies it")
}

func addFunctionFlags(c *cobra.Command, m *api.Monitor) {
	functionFlag(c, &m.Loss, "loss", "measure loss")
	textFlag(c, func(s string) { on(&m.Loss).Mode = s }, "loss-mode", "the `mode`: inferred, or direct (the default with --throughput)")
	textFlag(c, func(s string) { on(&m.Loss).Interval = s }, "loss-interval", "the `duration` between queries (default 100ms)")
	textFlag(c, func(s string) { on(&m.Loss).TestInterval = s }, "loss-test-interval", "the `duration` between test messages (default 10ms)")
	numberFlag(c, func(n *uint32) { on(&m.Loss).Threshold = n }, "loss-threshold", "the `number` lost in one interval above which there is an event")
	switchFlag(c, func(b bool) { on(&m.Loss).PerClass = &b }, "loss-per-class", "count only the monitor's traffic class")
	switchFlag(c, func(b bool) { on(&m.Loss).Octets = b }, "loss-octets", "count octets instead of packets")
	c.Flags().BoolVar(&m.Throughput, "throughput", false, "measure throughput")

	functionFlag(c, &m.Delay, "delay", "measure delay")
	textFlag(c, func(s string) { on(&m.Delay).Interval = s }, "delay-interval", "the `duration` between queries (default 1s)")
	textFlag(c, func(s string) { on(&m.Delay).Threshold = s }, "delay-threshold", "the two-way `duration` above which there is an event")

	functionFlag(c, &m.Fault, "fault", "agree on fault management")
	textFlag(c, func(s string) { on(&m.Fault).Refresh = s }, "fault-refresh", "the `duration` between repeats of AIS and LKR (default 1s)")
	switchFlag(c, func(b bool) { on(&m.Fault).Ldi = &b }, "fault-ldi", "send and heed the link down indication (default true)")
	switchFlag(c, func(b bool) { on(&m.Fault).Clearing = &b }, "fault-clearing", "say when a fault has cleared (default true)")
}
