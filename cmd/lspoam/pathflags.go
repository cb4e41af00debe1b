package main

import (
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/mpls"
)

// addPathFlags binds a flag to each key of p. The daemon checks the values and
// supplies the defaults.
func addPathFlags(c *cobra.Command, p *api.Path) {
	f, in, out, m := c.Flags(), p.GetIn(), p.GetOut(), p.GetMonitor()
	f.SortFlags = false
	number := func(field **uint32, name, usage string) {
		f.Func(name, usage, func(s string) error {
			n, err := strconv.ParseUint(s, 10, 32)
			if err != nil {
				return errors.New("it is not a whole number")
			}
			*field = new(uint32(n))
			return nil
		})
	}

	f.StringVar(&p.Fec, "fec", "", "the path's `FEC`, such as ldp:192.0.2.2/32")
	f.StringVar(&out.Link, "link", "", "the `name` of the link to send on")
	f.StringVar(&out.NextHop, "next-hop", "", "the next hop: `IP`, or IP:PORT on a udp link")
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
	f.Func("in-label", "the incoming `label`, of an egress or a bidirectional path", func(s string) error {
		label, err := mpls.ParseLabel(s)
		in.Label = new(uint32(label))
		return err
	})
	number(&in.Key, "in-key", "the `id` of the key for sessions that others ask for on this path")

	f.StringVar(&m.Bootstrap, "bootstrap", "", "the `dialect`: auto (default), rfc7759, draft01 or rfc5884")
	f.StringVar(&m.Encap, "encap", "", "udp (default) or gach")
	f.StringVar(&m.Interval, "interval", "", "the BFD interval both ways, a `duration` (default 100ms)")
	f.StringVar(&m.TxInterval, "tx-interval", "", "the `duration` between packets sent, with --rx-interval")
	f.StringVar(&m.RxInterval, "rx-interval", "", "the `duration` between packets received, with --tx-interval")
	number(&m.Multiplier, "multiplier", "the `number` of lost packets that is a failure (default 3)")
	f.StringVar(&m.Timers, "timers", "", "where timers are negotiated: bfd (default) or ping")
	number(&m.Key, "key", "the `id` of the key to authenticate with")
	f.BoolVar(&m.Integrity, "integrity", false, "protect packets with Keyed SHA1 and the all-zero key")
	f.BoolVar(&m.Cv, "cv", false, "connectivity verification, which this version refuses")
	f.StringVar(&m.Mode, "mode", "", "coordinated (default); this version refuses independent")
	number(&m.TrafficClass, "traffic-class", "the traffic `class` of both ends' packets, 0 to 7")
	f.StringVar(&m.ReplyMode, "reply-mode", "", "udp, router-alert, control-channel or none (default by --encap)")
	f.StringVar(&m.VerifyInterval, "verify-interval", "", "the `duration` between pings while up, or off (default 1m)")
	cobra.CheckErr(c.MarkFlagRequired("fec"))
}
