package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
	"github.com/lspoam/lspoam/oamtlv"
)

var signallings = []string{"bootstrap: rfc7759", "bootstrap: draft01", "bootstrap: none"}

// losing drops the next n frames from one node that are on a channel, or with zero
// that are user traffic. Others go as before.
func (w *world) losing(n int, from *simNode, channel mpls.Channel) {
	carry := w.carry
	w.carry = func(p *packet) []time.Duration {
		if c, _ := channelOf(p.Data); n > 0 && c == channel && p.from == from.ethernet() {
			n--
			return nil
		}
		return carry(p)
	}
}

func TestDirectLossIsExactAtBothEndsDespiteLostMessages(t *testing.T) {
	for _, signalling := range signallings {
		w := newWorld(t, 1)
		a, b := w.pair(bothEnds(1, "", signalling+", encap: gach, throughput: true, loss: {threshold: 5}"))
		w.run(time.Second)
		traffic := func(d time.Duration) {
			for range d / (10 * ms) {
				a.sendUser(b, 100, 10)
				b.sendUser(a, 101, 1)
				w.run(10 * ms)
			}
		}
		w.losing(5, a, 0)
		traffic(time.Second)
		w.losing(9, b, mpls.ChannelDirectLoss)
		w.losing(6, b, 0) // over the threshold, but not for each interval that the result spans
		traffic(time.Second)
		if l := a.session().Loss.Loss; l.Outbound.Offered != 1000 || l.Inbound.Delivered != 100 || a.count(event.ThresholdCrossed) != 0 {
			t.Errorf("%s: %+v", signalling, l)
		}

		w.losing(7, a, 0)
		traffic(150 * ms)
		if s := a.session(); s.Defects != defect.ExcessLoss || s.State != bfd.Up || !strings.Contains(a.last(event.ThresholdCrossed).Session.Reason, "7 packets outbound and 0 inbound; the threshold is 5") {
			t.Errorf("%s:%s", signalling, brief(s, a.last(event.ThresholdCrossed).Session))
		}
		w.run(time.Second)
		x, y := a.session().Loss.Loss, b.session().Loss.Loss
		if x.Outbound.Lost != 12 || x.Inbound.Lost != 6 || x.Outbound.Sent != 2150 || y.Inbound.Lost != 12 || y.Outbound.Lost != 6 || x.Unmeasurable != 0 || a.count(event.ThresholdCleared) != 1 {
			t.Errorf("%s:\n%+v\n%+v", signalling, x, y)
		}
		w.expectHealthy(a, b)
	}
}

func TestInferredLossCountsTestMessagesAndSurvivesARestart(t *testing.T) {
	for _, signalling := range signallings {
		w := newWorld(t, 1)
		a, b := w.pair(bothEnds(1, "", signalling+", loss: true"))
		w.run(time.Second)
		w.losing(17, a, mpls.ChannelInferredLoss)
		w.losing(4, b, mpls.ChannelInferredLoss)
		w.run(time.Second)
		// Each second has 100 test messages, 10 queries and 10 responses.
		if l := a.session().Loss.Loss; l.Outbound.Lost != 17 || l.Inbound.Lost != 4 || l.Outbound.Offered != 120 {
			t.Errorf("%s: %+v", signalling, l)
		}
		b.restart()
		w.run(5 * time.Second)
		if l := a.session().Loss.Loss; l.Outbound.Lost > 17 || l.Inbound.Lost > 4 || l.Outbound.Offered != 120 {
			t.Errorf("%s, after a restart: %+v", signalling, l)
		}
	}
}

func TestDelayIsExactWhateverTheFarClockSays(t *testing.T) {
	for _, signalling := range signallings {
		w := newWorld(t, 1)
		out := 3 * ms
		w.carry = func(p *packet) []time.Duration {
			if p.from.Addr().String() == addrA {
				return []time.Duration{out}
			}
			return []time.Duration{4*ms + 1}
		}
		a, b := w.pair(bothEnds(1, "", signalling+", delay: {threshold: 8ms}"))
		b.clockAhead = time.Minute
		w.run(4500 * ms)
		if d := a.session().Delay.Delay; d.Samples != 5 || d.TwoWay.Min != 7*ms+1 || d.TwoWay.Max != 7*ms+1 || d.Outbound.Last != time.Minute+3*ms || d.Inbound.Last != 4*ms+1-time.Minute {
			t.Errorf("%s: %+v", signalling, d)
		}
		out = 5 * ms
		w.run(time.Second)
		for _, n := range []*simNode{a, b} {
			if s := n.session(); s.Defects != defect.ExcessDelay || s.Delay.Delay.TwoWay.Variation != 2*ms || n.count(event.ThresholdCrossed) != 1 {
				t.Errorf("%s: %+v", signalling, s.Delay)
			}
		}
		out = 3 * ms
		w.run(3 * time.Second)
		w.expectHealthy(a, b)
	}
}

// measure runs an on-demand measurement to its end.
func (n *simNode) measure(name string, channel mpls.Channel) (reports []*meter.Report) {
	n.world.t.Helper()
	m, err := n.Agent.StartMeasuring(name, meter.Plan{Channel: channel, Count: 4, Timeout: time.Second, Measurement: oamtlv.Measurement{
		Interval: 100 * ms, TestInterval: 10 * ms, TimestampFormat: pm.PTP, LossThreshold: oamtlv.NoLossThreshold,
	}})
	if err != nil {
		n.world.t.Fatal(err)
	}
	n.world.run(2 * time.Second)
	for report := range m.Reports {
		reports = append(reports, report)
	}
	return reports
}

func TestOnDemandMeasurementNeedsNoSessionAndEnds(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(lsp(1, true, "")), paths(lsp(1, false, "")))
	for channel, results := range map[mpls.Channel]int{mpls.ChannelDirectLoss: 3, mpls.ChannelInferredLoss: 3, mpls.ChannelDelay: 4} {
		reports := a.measure("p1", channel)
		if last := reports[len(reports)-1]; len(reports) != results+1 || !last.Ended || last.Problem != "" || last.Loss.Outbound.Lost != 0 {
			t.Errorf("%v: %d reports, to %+v", channel, len(reports), last)
		}
	}
	sent := w.record()
	if w.run(time.Minute); len(*sent) > 0 {
		t.Errorf("%d packets after the end", len(*sent))
	}

	b.setup.accept = "measure: [direct-loss]"
	b = b.restart()
	b.plane.refusal = errors.New("no privilege")
	for channel, want := range map[mpls.Channel]string{mpls.ChannelDelay: "administrative block", mpls.ChannelDirectLoss: "resource unavailable"} {
		if reports := a.measure("p1", channel); len(reports) != 1 || reports[0].Problem != "the far end refused: "+want || reports[0].Queries != 1 {
			t.Errorf("%v: %+v", channel, reports[0])
		}
	}
	b.kill()
	if reports := a.measure("p1", mpls.ChannelDelay); len(reports) != 1 || reports[0].Problem != "nothing answered the last 3 queries" {
		t.Errorf("%+v", reports[0])
	}
}

func TestResponderAnswersAnotherMakeOfQuerier(t *testing.T) {
	const zero, any8 = " 0000000000000000 ", " xxxxxxxxxxxxxxxx "
	w := newWorld(t, 1)
	w.start(addrB, paths(egressTP))
	r := w.router(addrA)
	for _, c := range []struct{ name, query, response string }{
		{
			"delay in NTP's format, 200 µs after the start", "1000000c 04 00 002c 20000000 00000168 f486570000000000" + zero + zero + zero,
			"00065aff 0000db01 1000000c 0c 01 002c 22300000 00000168 f4865700000d1b72" + zero + "f486570000000000 f4865700000d1b72",
		},
		{
			"32-bit counters and a sequence number", "1000000b 00 00 0034 01000000 00000040 0000000000000009 0000000000000064" + zero + zero + zero,
			"00065eff 0000df01 1000000b 08 01 0034 01000000 00000040 0000000000000009" + any8 + zero + "0000000000000064" + any8,
		},
		{
			"a later version", "1000000c 14 00 002c 30000000 00000040" + zero + zero + zero + zero,
			"000650ff 0000d101 1000000c 0c 11 002c 33300000 00000040" + any8 + zero + zero + any8,
		},
		{"no response wanted", "1000000c 04 02 002c 30000000 00000040" + zero + zero + zero + zero, ""},
		{"a response", "1000000c 0c 01 002c 33300000 00000040" + zero + zero + zero + zero, ""},
		{"a malformed response", "1000000c 0c 01 0020 33300000 00000040" + zero + zero + zero + zero, ""},
	} {
		r.received = nil
		r.labelled(wiretest.Hex(gach100 + c.query))
		if len(r.received) != min(len(c.response), 1) || c.response != "" && !matches(r.received[0].Data, c.response) {
			t.Errorf("%s: %x", c.name, r.received[0].Data)
		}
	}
}

func TestRequestWithoutBFDStartsItsFunctionAndExpires(t *testing.T) {
	w := newWorld(t, 1)
	b := w.start(addrB, paths(egressTP))
	r := w.router(addrA)
	const delay = "00c8 0018 00000000 00ca 0010 70000000 %08x 0000000a 00000000"
	got := r.ask(tpStack + "001b 0020 08000000" + fmt.Sprintf(delay, 10))
	w.run(time.Second)
	queries := slices.DeleteFunc(r.at(0), func(p packet) bool { channel, _ := channelOf(p.Data); return channel != mpls.ChannelDelay })
	if !matches(got, replyWith(2, 3, 1, "001b 0020 08000000"+fmt.Sprintf(delay, 100))) || len(queries) != 11 || len(r.at(0)) != 11 || b.session().State != bfd.AdminDown {
		t.Errorf("%x, %d queries of %d packets", got, len(queries), len(r.at(0)))
	}
	if w.run(30 * time.Second); len(b.sessions()) != 0 {
		t.Error(brief(b.session()))
	}
}
