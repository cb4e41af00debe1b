package main

import (
	"slices"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

// addPathFlags adds a flag for each key of p, in the order of the help. The daemon checks the
// values and supplies the defaults.
func addPathFlags(c *cobra.Command, p *api.Path) {
	c.Flags().SortFlags = false
	fec := pathKey{"fec", "the path's `FEC`, such as ldp:192.0.2.2/32; or section, or l2tp"}
	addKeyFlags(c, p, slices.Concat([]pathKey{fec}, outKeys, endKeys, pseudowireKeys, monitorKeys))
	cobra.CheckErr(c.MarkFlagRequired("fec"))
}

// outKeys are flags of ping and trace too.
var outKeys = []pathKey{
	{"out.link", "the `name` of the link to send on"},
	{"out.next_hop", "the next hop: `IP`, a MAC address, or IP:PORT on a udp link"},
	{"out.labels", "the outgoing `labels`, top first; or implicit-null"},
	{"out.entropy_label", "send an entropy label, which the egress must be able to take"},
	{"out.flow_label", "send a flow label below the pseudowire's label"},
}

var endKeys = []pathKey{
	{"in.label", "the incoming `label`, of an egress or a bidirectional path"},
	{"in.key", "the `id` of the key for sessions that others ask for on this path"},
	{"in.fec", "the `FEC` of the incoming LSP, if it is another one"},
	{"in.any_lsp_id", "the binding of an RSVP FEC holds for every LSP ID"},
	{"in.flow_label", "the pseudowire's frames arrive with a flow label"},
	{"mep_id", "this end's `MEP-ID`, if not the FEC's"},
	{"remote_mep_id", "the `MEP-ID` to expect, if not the FEC's or the bootstrap's"},
	{"server", "the `name` of the path that carries this one here"},
	{"block", "drop the user traffic while the path is mis-connected"},
	{"transit", "the path only passes through this node; it implies --no-monitor"},
}

var pseudowireKeys = []pathKey{
	{"vccv", "use a pseudowire's VCCV"},
	{"vccv.control_word", "the pseudowire has a control word (default true)"},
	{"vccv.cc", "this end's control channel `types` (default: all that are possible)"},
	{"vccv.cv", "this end's CV `types` (default: the same)"},
	{"vccv.peer.cc", "the control channel `types` that the peer advertised, as names or a mask"},
	{"vccv.peer.cv", "the CV `types` that the peer advertised"},
	{"vccv.signals_status", "signaling tells of the attachment circuit, so BFD is not to"},

	{"in.session", "the incoming L2TPv3 session `id`"},
	{"in.cookie", "the incoming L2TPv3 cookie, in `hex`"},
	{"out.session", "the outgoing L2TPv3 session `id`"},
	{"out.cookie", "the outgoing L2TPv3 cookie, in `hex`"},

	{"reflect.discriminator", "answer S-BFD for that `discriminator`; with no monitor flag, it implies --no-monitor"},
	{"reflect.min_interval", "the shortest `duration` between an initiator's packets"},
	{"reflect.key", "the `id` of the reflector's key"},
}

var monitorKeys = []pathKey{
	{"monitor.bootstrap", "the `dialect`: auto (default), rfc7759, draft01, rfc5884 or none"},
	{"monitor.encap", "udp, gach or vccv (default udp, unless another setting implies one)"},
	{"monitor.interval", "the BFD interval both ways, a `duration` (default 100ms)"},
	{"monitor.tx_interval", "the `duration` between packets sent, with --rx-interval"},
	{"monitor.rx_interval", "the `duration` between packets received, with --tx-interval"},
	{"monitor.multiplier", "the `number` of lost packets that is a failure (default 3)"},
	{"monitor.timers", "where timers are negotiated: bfd (default) or ping"},
	{"monitor.key", "the `id` of the key to authenticate with"},
	{"monitor.integrity", "protect packets with Keyed SHA1 and the all-zero key"},
	{"monitor.cv", "verify connectivity"},
	{"monitor.sbfd", "run an S-BFD initiator toward that reflector's `discriminator`"},
	{"monitor.with_bfd", "with --sbfd on a pseudowire, also run BFD"},
	{"monitor.mode", "coordinated (default) or independent"},
	{"monitor.traffic_class", "the traffic `class` of both ends' packets, 0 to 7"},
	{"monitor.reply_mode", "udp, router-alert, control-channel or none (default by --encap)"},
	{"monitor.verify_interval", "the `duration` between pings while up, or off (default 1m)"},
	{"monitor.locate", "trace the path after a Down (default true)"},
	{"monitor.multipath", "run a session on each equal-cost branch"},
	{"monitor.reverse_path", "the `FEC` of the LSP that the egress is to send its BFD packets on"},
	{"monitor.discriminator", "with --bootstrap none, this end's `discriminator`"},
	{"monitor.remote_discriminator", "with --bootstrap none, the far end's `discriminator`"},
	{"monitor.return_address", "with configured discriminators and no outgoing side, the ingress's `IP` address"},
	{"monitor.channel", "the G-ACh `channel` of BFD: 0x0022 (default), 0x0007 or ip"},
	{"monitor.block_on_loss", "drop the outgoing user traffic during a loss of continuity"},
	{"monitor.period_fails", "make period-misconfiguration a signal fail"},
	{"monitor.degrade_fails", "make excess loss or delay a signal fail"},

	{"monitor.loss", "measure loss"},
	{"monitor.loss.mode", "the `mode`: inferred, or direct (the default with --throughput)"},
	{"monitor.loss.interval", "the `duration` between queries (default 100ms)"},
	{"monitor.loss.test_interval", "the `duration` between test messages (default 10ms)"},
	{"monitor.loss.threshold", "the `number` lost in one interval above which there is an event"},
	{"monitor.loss.per_class", "count only the monitor's traffic class"},
	{"monitor.loss.octets", "count octets instead of packets"},
	{"monitor.loss.traffic_class", "the traffic `class` to measure (default: the monitor's)"},
	{"monitor.throughput", "measure throughput"},

	{"monitor.delay", "measure delay"},
	{"monitor.delay.interval", "the `duration` between queries (default 1s)"},
	{"monitor.delay.threshold", "the two-way `duration` above which there is an event"},
	{"monitor.delay.traffic_class", "the traffic `class` to measure (default: the monitor's)"},

	{"monitor.fault", "agree on fault management"},
	{"monitor.fault.refresh", "the `duration` between repeats of AIS and LKR (default 1s)"},
	{"monitor.fault.ldi", "send and heed the link down indication (default true)"},
	{"monitor.fault.clearing", "say when a fault has cleared (default true)"},
	{"monitor.fault.traffic_class", "the traffic `class` of AIS and LKR (default: the monitor's)"},
}
