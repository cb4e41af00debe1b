// Package metrics serves a node's Prometheus metrics and its health.
package metrics

import (
	"context"
	"runtime/debug"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/histogram"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/mpls/pm"
)

// A family is a metric's name, type and labels.
type family struct {
	*prometheus.Desc
	kind prometheus.ValueType
}

func counter(name, help string, labels ...string) family {
	return family{prometheus.NewDesc("lspoam_"+name+"_total", help, labels, nil), prometheus.CounterValue}
}

func gauge(name, help string, labels ...string) family {
	return family{prometheus.NewDesc("lspoam_"+name, help, labels, nil), prometheus.GaugeValue}
}

var (
	buildInfo    = gauge("build_info", "Always 1.", "version")
	configOK     = gauge("config_last_reload_successful", "Whether the last reload was applied.")
	linkUp       = gauge("link_up", "Whether an Ethernet link's interface has a carrier.", "link")
	sessions     = gauge("sessions", "Sessions, by state.", "state")
	defects      = gauge("defects", "Sessions that have a defect.", "defect")
	signalFails  = gauge("signal_fails", "Sessions that are in signal fail.")
	alarms       = gauge("alarms", "Sessions that have raised an alarm.")
	raised       = counter("alarms_raised", "Alarms that were raised, however short.")
	pathAlarms   = gauge("path_alarms", "Sessions of a path that have raised an alarm. A path without one has no series.", "name")
	pathsOmitted = gauge("path_alarms_omitted", "Paths that have an alarm, and are left out of lspoam_path_alarms since there are too many.")
	unfinished   = gauge("unfinished_changes", "Sessions that change their key, and paths that change their label, until the far end follows.", "kind")
	disabled     = gauge("node_disabled", "Whether disable --all is in force.")
	downs        = counter("downs", "Departures from Up.")
	drops        = counter("drops", "Packets that were dropped or refused.", "reason")
	requests     = counter("bootstrap_requests", "Bootstrap and periodic requests, by this node's role and their result.", "role", "result")
	fallbacks    = counter("bootstrap_fallbacks", "Sessions that fell back to rfc5884.")
	lossSent     = counter("loss_sent_packets", "Packets that the proactive loss measurements covered.", "direction")
	lossLost     = counter("loss_lost_packets", "Those of them that were lost.", "direction")
	delay        = gauge("delay_seconds", "Two-way delay, of all proactive measurements.")
	lateness     = gauge("loop_lateness_seconds", "How long after it was due each step of the BFD loop began.")
	stalls       = counter("loop_stalls", "Steps of the BFD loop that were at least 2 ms late.")
	graces       = counter("loop_graces", "Timeouts that were put off because of a stall.")
	load         = gauge("loop_load_ratio", "The share of its time that the BFD loop works. Sessions are throttled from 0.7.")
	packetRate   = gauge("loop_packets_per_second", "The packets that the BFD loop sends and receives.")
	capacity     = gauge("loop_capacity_packets_per_second", "An estimate of how many it can carry safely. It errs low while the load is small.")
)

// A sink takes the metrics of one scrape.
type sink chan<- prometheus.Metric

func put[N int | uint32 | uint64 | float64](to sink, f family, value N, labels ...string) {
	to <- prometheus.MustNewConstMetric(f.Desc, f.kind, float64(value), labels...)
}

func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}

func putHistogram(to sink, f family, h *histogram.Histogram) {
	buckets := make(map[float64]uint64)
	for i, bound := range histogram.Bounds {
		buckets[bound.Seconds()] = h.Within[i]
	}
	to <- prometheus.MustNewConstHistogram(f.Desc, h.Count, h.Sum.Seconds(), buckets)
}

// A collector asks the agent once for each scrape.
type collector struct {
	node   *node.Node
	status Status
	named  *namedPaths
}

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(to chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var t status.Totals
	var vitals loop.Vitals
	var each []status.Info
	if err := c.node.Agent.Do(ctx, func() {
		a := c.node.Agent
		t, vitals = a.Sessions.Totals(), a.Loop.Vitals()
		if c.node.Config().MetricsPerSession {
			each, _, _ = a.List(status.Query{}) // it fails only for a name
		}
	}); err != nil {
		to <- prometheus.NewInvalidMetric(sessions.Desc, err)
		return
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		put(to, buildInfo, 1, info.Main.Version)
	}
	put(to, configOK, oneIf(c.status.ConfigApplied()))
	putTotals(to, &t)
	c.named.put(to, t.Alarming)
	for _, reason := range drop.Reasons() {
		n := c.node.Drops.Of(reason)
		if reason == drop.SocketOverflow {
			n = vitals.Overflows
		}
		put(to, drops, n, reason.String())
	}
	putHistogram(to, lateness, &vitals.Lateness)
	put(to, stalls, vitals.Count)
	put(to, graces, vitals.Graces)
	put(to, load, vitals.Load.Share)
	put(to, packetRate, float64(vitals.Load.Rate))
	put(to, capacity, float64(vitals.Load.Capacity))
	for _, g := range c.node.Protector.Groups() {
		putGroup(to, g)
	}
	for i := range each {
		putSession(to, &each[i])
	}
}

func putTotals(to sink, t *status.Totals) {
	for name, up := range t.LinksUp {
		put(to, linkUp, oneIf(up), name)
	}
	for state, n := range t.ByState {
		put(to, sessions, n, bfd.State(state).String())
	}
	for name, n := range t.ByDefect {
		put(to, defects, n, name)
	}
	put(to, signalFails, t.SignalFail)
	put(to, alarms, t.Alarms)
	put(to, raised, t.AlarmsRaised)
	put(to, downs, t.Downs)
	put(to, unfinished, t.KeyChanges, "key")
	put(to, unfinished, t.LabelChanges, "label")
	put(to, disabled, oneIf(t.AllDisabled))
	for role, r := range map[status.Role]status.Results{status.Ingress: t.Asked, status.Egress: t.Served} {
		put(to, requests, r.Accepted, string(role), "accepted")
		put(to, requests, r.Refused, string(role), "refused")
		put(to, requests, r.Unanswered, string(role), "unanswered")
	}
	put(to, fallbacks, t.FellBack)
	for direction, c := range map[string]status.Carried{"outbound": t.Outbound, "inbound": t.Inbound} {
		put(to, lossSent, c.Sent, direction)
		put(to, lossLost, c.Lost, direction)
	}
	putHistogram(to, delay, &t.Delay)
}

// The discriminator tells apart the sessions of one path.
var (
	ofSession = []string{"name", "role", "discriminator"}

	sessionUp      = gauge("session_up", "Whether the session is Up.", ofSession...)
	sessionDowns   = counter("session_downs", "Its departures from Up.", ofSession...)
	sessionDetect  = gauge("session_detect_time_seconds", "Its detection time.", ofSession...)
	sessionPackets = counter("session_packets", "Its BFD packets.", append(ofSession, "fate")...)
	sessionLoss    = gauge("session_loss_ratio", "The share that was lost in its latest interval of measurement.", append(ofSession, "direction")...)
	sessionDelay   = gauge("session_delay_seconds", "Its latest two-way delay.", ofSession...)
)

func putSession(to sink, s *status.Info) {
	id := []string{s.Name, string(s.Role), s.Local.String()}
	put(to, sessionUp, oneIf(s.State == bfd.Up), id...)
	put(to, sessionDowns, s.Downs, id...)
	put(to, sessionDetect, s.DetectTime.Seconds(), id...)
	put(to, sessionPackets, s.Sent, append(id, "sent")...)
	put(to, sessionPackets, s.Received, append(id, "received")...)
	put(to, sessionPackets, s.Discarded, append(id, "discarded")...)
	if r := s.Loss; r != nil && r.Loss.Intervals > 0 {
		put(to, sessionLoss, lossRatio(&r.Loss.Outbound, r.Loss.Span), append(id, "outbound")...)
		put(to, sessionLoss, lossRatio(&r.Loss.Inbound, r.Loss.Span), append(id, "inbound")...)
	}
	if r := s.Delay; r != nil && r.Delay.Samples > 0 {
		put(to, sessionDelay, r.Delay.TwoWay.Last.Seconds(), id...)
	}
}

func lossRatio(f *pm.Flow, span time.Duration) float64 {
	return float64(f.LastLost) / max(f.Offered*span.Seconds(), 1)
}
