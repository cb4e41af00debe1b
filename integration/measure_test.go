package integration

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

type loss struct {
	Outbound, Inbound struct {
		Sent uint64 `json:",string"`
		Lost uint64 `json:",string"`
	}
	Intervals    uint64 `json:",string"`
	Unmeasurable uint64 `json:",string"`
}

// awaitLoss waits until the sessions, in order, have counted so much sent and lost
// from A to B.
func awaitLoss(t *testing.T, d *daemon, atA bool, want ...[2]uint64) {
	t.Helper()
	eventually(t, func() error {
		for i, s := range d.sessions() {
			forward, reverse := s.Loss.Outbound, s.Loss.Inbound
			if !atA {
				forward, reverse = reverse, forward
			}
			if s.Loss.Intervals == 0 || [2]uint64{forward.Sent, forward.Lost} != want[i] || reverse.Sent != 0 || s.Loss.Unmeasurable != 0 {
				return fmt.Errorf("%s: %+v, want %v", s.Name, s.Loss, want[i])
			}
		}
		return nil
	})
}

func TestDirectLossEqualsWhatTheRelayDrops(t *testing.T) {
	t.Parallel()
	r := newRelay(t, 0)
	endCapture := r.b.capture()
	b := startDaemon(t, r.b, r.transportEnd(t, false, "", "1:", "2:", "3:"))
	a := startDaemon(t, r.a, r.transportEnd(t, true, "",
		"1: monitor: {loss: {mode: direct, threshold: 0}}",
		"2: monitor: {bootstrap: draft01, loss: {mode: direct}}",
		"3: monitor: {traffic_class: 5, loss: {mode: direct, per_class: true, octets: true}}"))
	b.await(3, func(s session) bool { return s.Loss.Intervals > 0 })
	awaitLoss(t, a, true, [2]uint64{}, [2]uint64{}, [2]uint64{})

	var seen atomic.Int64
	r.follow(func(_ bool, frame []byte) bool { return !isUser(frame) || seen.Add(1)%10 != 0 })
	from := r.a.forwarder()
	// The queries go on among the traffic. Each burst loses a tenth.
	for range 50 {
		from.send(50, r.b.mac(), underLSP1)
		from.send(10, r.b.mac(), "00064aff 003e71ff") // LSP 1 in class 5, carrying another
		from.send(20, r.b.mac(), "000c81ff")          // LSP 2
		from.send(10, r.b.mac(), "0012cbff")          // LSP 3 in class 5
		from.send(10, r.b.mac(), "0012c1ff")          // and in a class that is not counted
		from.send(10, r.b.mac(), inTransit)
		time.Sleep(10 * time.Millisecond)
	}
	size := uint64(len(userPayload))
	want := [][2]uint64{{3000, 300}, {1000, 100}, {500 * size, 50 * size}}
	awaitLoss(t, a, true, want...)
	awaitLoss(t, b, false, want...)

	// The same label means something else to another neighbour.
	r.follow(func(_ bool, frame []byte) bool { return !isUser(frame) })
	from.send(7, []byte{2, 0, 0, 0, 0, 9}, underLSP1)
	from.send(1, r.b.mac(), underLSP1)
	want[0] = [2]uint64{3001, 301}
	awaitLoss(t, a, true, want...)
	if !strings.Contains(a.printed(), `"event": "threshold-crossed", "name": "p1"`) {
		t.Error("no threshold was crossed")
	}

	file := endCapture()
	expectSeen(t, file, "mpls.label == 300 && mpls.exp == 5 && pwach.channel_type == 0x0a && mpls_pm.flags.t == 1 && mpls_pm.ds == 40 && mpls_pm.dflags.b == 1")
	queries := tshark(t, file, "mpls.label == 200 && pwach.channel_type == 0x0a && mpls_pm.flags.r == 0 && mpls_pm.dflags.x == 1 && mpls_pm.otf == 3", "mpls_pm.counter1")
	first, _ := strconv.ParseUint(queries[0]["mpls_pm.counter1"], 10, 64)
	if last, _ := strconv.ParseUint(queries[len(queries)-1]["mpls_pm.counter1"], 10, 64); last-first != 1000 {
		t.Errorf("tshark reads Counter 1 as going from %d to %d", first, last)
	}
}

func TestSectionAndInnerLabelAreCountedOnDemand(t *testing.T) {
	t.Parallel()
	r := newRelay(t, 0)
	b := startDaemon(t, r.b, r.transportEnd(t, false, "", "section:", "1:"))
	a := startDaemon(t, r.a, r.transportEnd(t, true, "", "section:"))
	add := func(d *daemon, in, out string) {
		d.run("bootstrap", "pw", "--fec", "static-pw:service=1,src=192.0.2.1,src-ac=1,dst=192.0.2.2,dst-ac=2", "--no-monitor",
			"--in-label", in, "--link", "core", "--next-hop", "ff:ff:ff:ff:ff:ff", "--labels", out).expect(t, 0)
	}
	add(a, "999", "100,999")
	add(b, "999", "999")
	var seen atomic.Int64
	r.follow(func(_ bool, frame []byte) bool { return !isUser(frame) || seen.Add(1)%10 != 0 })

	for name, want := range map[string][2]uint64{"s": {50, 5}, "pw": {30, 3}} {
		measuring := background(t, nil, "loss", name, "--direct", "--json", "-c", "1000", "--interval", "50ms", "--timeout", "20s", "--socket", a.socket)
		await := func(want [2]uint64) {
			eventually(t, func() error {
				var latest struct{ Loss loss }
				lines := strings.Split("\n"+measuring.printed(), "\n")
				err := json.Unmarshal([]byte(lines[len(lines)-2]), &latest)
				if got := latest.Loss.Outbound; err != nil || [2]uint64{got.Sent, got.Lost} != want {
					return errors.Join(err, fmt.Errorf("%s: %+v", name, latest))
				}
				return nil
			})
		}
		await([2]uint64{})
		from := r.a.forwarder()
		from.send(30, r.b.mac(), "000640ff 003e71ff")
		from.send(20, r.b.mac(), underLSP1)
		await(want)
		if status := measuring.signal(syscall.SIGINT); status != 0 {
			t.Errorf("an interrupt gave status %d", status)
		}
	}
}

func TestDelayIsAtLeastWhatTheRelayAdds(t *testing.T) {
	t.Parallel()
	const addedUS = 20_000
	r := newRelay(t, addedUS*time.Microsecond)
	endCapture := r.a.capture()
	b := startDaemon(t, r.b, r.transportEnd(t, false, "", "1:"))
	a := startDaemon(t, r.a, r.transportEnd(t, true, "", "1: monitor: {loss: true, delay: {interval: 100ms, threshold: 19ms}}"))
	a.await(1, has("excess-delay"))
	b.await(1, func(s session) bool {
		return has("excess-delay")(s) && s.Loss.Inbound.Sent > 0 && s.Loss.Inbound.Lost == 0
	})

	type series struct {
		Min float64 `json:"min_us"`
	}
	var last struct {
		Delay struct {
			TwoWay            series `json:"two_way"`
			Outbound, Inbound series
		}
	}
	lines := strings.Fields(a.run("delay", "p1", "-c", "3", "--traffic-class", "3", "--timeout", "20s", "--json").expect(t, 0).stdout)
	must(t, json.Unmarshal([]byte(lines[len(lines)-1]), &last))
	if d := last.Delay; d.TwoWay.Min < addedUS || d.Outbound.Min < addedUS || d.Inbound.Min <= 0 {
		t.Errorf("%+v", d)
	}
	a.run("delay", "p1", "-c", "1", "--timeout", "20s").expect(t, 0, "two-way", "1 queries, 1 responses")
	a.run("loss", "p1", "-c", "2", "--timeout", "20s").expect(t, 0, "inferred loss", "0 of ")
	a.run("delay", "p1", "--interval", "1ms").expect(t, 2, "interval: 1ms is not from 10ms")

	file := endCapture()
	expectSeen(t, file, "pwach.channel_type == 0x0b && mpls_pm.flags.r == 1 && mpls_pm.ctrl.code == 1 && mpls_pm.flags.t == 1", "pwach.channel_type == 0x0b && mpls_pm.ctrl.code == 2")
	responses := tshark(t, file, "mpls.label == 101 && mpls.exp == 3 && mpls_pm.ds == 24 && mpls_pm.flags.r == 1 && mpls_pm.qtf == 3 && mpls_pm.rtf == 3 && mpls_pm.rptf == 3",
		"mpls_pm.timestamp3_ptp", "mpls_pm.timestamp4.ptp")
	least := time.Hour
	for _, p := range responses {
		t1, _ := time.ParseDuration(p["mpls_pm.timestamp3_ptp"] + "s")
		t2, _ := time.ParseDuration(p["mpls_pm.timestamp4.ptp"] + "s")
		least = min(least, t2-t1)
	}
	if got := time.Duration(last.Delay.Outbound.Min * 1000); len(responses) != 3 || (least-got).Abs() > 1 {
		t.Errorf("lspoam gives %v, and tshark %v from %v", got, least, responses)
	}
}
