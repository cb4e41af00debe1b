package sim

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

// This file tests the defects and consequences at the end of the draft's section 2.

const (
	at200ms, at5s      = "00030d40 00030d40 00000000", "004c4b40 00030d40 00000000"
	defaultRestartTime = 10 * time.Second
)

// A pacedIngress has agreed 200 ms with B in LSP Ping, and sends what it is told to.
type pacedIngress struct {
	*router
	local uint32
}

func agreeOn200ms(t *testing.T, s setup) (*world, *simNode, pacedIngress) {
	w, b, r := egressAndRouter(t, s)
	r.ask(ldpStack + rfc7759("29800000", "0066 000c"+at200ms))
	in := pacedIngress{r, r.bringUp(b)}
	in.keep(time.Second, 10, at200ms)
	return w, b, in
}

// keep sends packets in the state Up with that Detect Mult, for that long.
func (in pacedIngress) keep(d time.Duration, mult int, timers string) {
	for end := in.world.now.Add(d); in.world.now.Before(end); in.world.run(99 * ms) {
		in.labelled(wiretest.Under(label100, in.udp(3784, wiretest.Hex(fmt.Sprintf("20d0 %02x 18 80000001 %08x %s", mult, in.local, timers)))))
	}
}

func TestPeriodMisconfigurationAlarmsAfterRestartTime(t *testing.T) {
	for timers, reason := range map[string]string{
		at5s:                         "the ingress sends every 5s, but agreed to 200ms in LSP Ping; a failure now takes 50s to detect",
		"00030d40 004c4b40 00000000": "the ingress asks for a packet every 5s, but agreed to 200ms in LSP Ping",
		"00030d40 00000000 00000000": "the ingress asks for no packets, but agreed to one every 200ms in LSP Ping",
	} {
		w, b, in := agreeOn200ms(t, setup{stored: true})
		in.keep(defaultRestartTime-200*ms, 10, timers)
		w.expectHealthy(b)
		in.keep(400*ms, 10, timers)
		if s := b.session(); s.Defects != defect.PeriodMisconfiguration || s.Reason != reason {
			t.Fatal(brief(s))
		}
		in.keep(defect.AlarmHoldOff, 10, timers)
		if s := b.session(); !s.Alarm || s.SignalFail || s.State != bfd.Up {
			t.Fatal(brief(s))
		}
		in.keep(100*ms, 10, at200ms)
		w.expectHealthy(b)
	}
}

func TestFasterPeerIsNoPeriodMisconfiguration(t *testing.T) {
	w, b, in := agreeOn200ms(t, setup{})
	in.keep(2*defaultRestartTime, 30, fastTimes)
	w.expectHealthy(b)
}

func TestAnnouncedRestartIsNoPeriodMisconfiguration(t *testing.T) {
	const at400ms, announced = "00061a80 00030d40 00000000", 100 * 400 * ms
	w, b, in := agreeOn200ms(t, setup{})
	in.keep(announced+defaultRestartTime-200*ms, 100, at400ms)
	w.expectHealthy(b)
	in.keep(400*ms, 100, at400ms)
	if s := b.session(); s.Defects != defect.PeriodMisconfiguration {
		t.Fatal(brief(s))
	}
}

func TestLongPlannedRestartIsNoPeriodMisconfiguration(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{paths: []string{ingressPath("timers: ping")}, stored: true, top: "restart_time: 1m"}, setup{paths: []string{egressPath}, top: "restart_time: 1s"})
	w.run(3 * time.Second)
	a = a.handOver(50 * time.Second)
	w.run(5 * time.Second)
	if w.expectHealthy(a, b); b.count(event.DefectsChanged) != 0 {
		t.Errorf("%+v", b.last(event.DefectsChanged))
	}
}

func TestPeriodFailsMakesItASignalFail(t *testing.T) {
	w, b, in := agreeOn200ms(t, setup{accept: "period_fails: true"})
	in.keep(defaultRestartTime+200*ms, 10, at5s)
	if s := b.session(); !s.SignalFail || s.State != bfd.Up || b.count(event.SignalFail) != 1 {
		t.Fatal(brief(s))
	}
	in.keep(100*ms, 10, at200ms)
	if w.expectHealthy(b); b.count(event.SignalOK) != 2 {
		t.Errorf("%d signal-ok", b.count(event.SignalOK))
	}
}

func TestWrongMEPIDAtBootstrapIsMEPMisconfiguration(t *testing.T) {
	for _, monitor := range []string{"encap: gach", "cv: true", "cv: true, bootstrap: draft01"} {
		for _, wrongAtA := range []bool{true, false} {
			w := newWorld(t, 1)
			atA, atB := bothEnds(1, "", monitor)
			wrong := map[bool]*setup{true: &atA, false: &atB}[wrongAtA]
			*wrong = wrong.with("{name: p1,", "{name: p1, mep_id: '0::192.0.2.77::7::1',")
			a, b := w.pair(atA, atB)
			w.run(6 * time.Second)
			culprit, witness := a, b
			if !wrongAtA {
				culprit, witness = b, a
			}
			if s := witness.session(); s.Defects != defect.MEPMisconfiguration || !s.Alarm || s.SignalFail || s.State != bfd.Up || !strings.Contains(s.Reason, "192.0.2.77") {
				t.Fatalf("%s:%s", monitor, brief(s))
			}
			culprit.reload("mep_id: '0::192.0.2.77::7::1',", "")
			w.run(15 * time.Second)
			w.expectHealthy(a, b)
		}
	}
}

func TestEgressThatCopiesOurMEPIDIntoItsReplyStaysUp(t *testing.T) {
	for _, fec := range []string{staticFEC, "rsvp:endpoint=192.0.2.2,tunnel=7,ext=192.0.2.1,sender=192.0.2.1,lsp=1"} {
		w := newWorld(t, 1)
		w.carry = func(p *packet) []time.Duration {
			if at := bytes.Index(p.Data, wiretest.Hex("0003 0008 c0000202")); at >= 0 {
				copy(p.Data[at:], wiretest.Hex("0003 0008 c0000201 0007 0001"))
			}
			return deliver(p)
		}
		atA, atB := bothEnds(1, "", "cv: true, bootstrap: draft01")
		a, b := w.pair(atA.with(staticFEC, fec), atB.with(staticFEC, fec))
		w.run(5 * time.Second)
		if w.expectHealthy(a, b); a.session().ReceivedMEP == nil {
			t.Error("no CV packet was accepted")
		}
		w.provoke(packet{from: b.ethernet(), Frame: frame.Frame{Protocol: frame.MPLS, Peer: a.ethernet(), Data: wiretest.Hex(fmt.Sprintf(
			"000650ff 0000d101 10000023 20c0 0318 %08x %08x %s 0001 000c 00000000 c000024d 0009 0001", uint32(b.session().Local), uint32(a.session().Local), fastTimes))}})
		if s := a.session(); !s.Defects.Has(defect.Misconnectivity) {
			t.Errorf("a stranger passes:%s", brief(s))
		}
	}
}

func TestForeignCVInAdminDownIsMisconnectivity(t *testing.T) {
	for mep, want := range map[string]bfd.Diag{"0001 000c 00000000 c000024d 0007 0001": bfd.DiagMisconnectivity, mepA: bfd.DiagNone} {
		w := newWorld(t, 1)
		a, b := w.pair(bothEnds(1, "", "cv: true"))
		w.run(3 * time.Second)
		w.provoke(packet{from: a.ethernet(), Frame: frame.Frame{
			Protocol: frame.MPLS, Peer: b.ethernet(), Data: slices.Concat(wiretest.Hex(gach100+"10000023"), control(saysAdminDown, 0x12345678, slowTimes), wiretest.Hex(mep)),
		}})
		if s := b.session(); s.Diag != want || s.Defects.Has(defect.Misconnectivity) != (want != bfd.DiagNone) {
			t.Errorf("%s:%s", mep, brief(s))
		}
	}
}

func TestSinkThatSaysAnIntervalOfZeroCausesNoEndlessPoll(t *testing.T) {
	w := newWorld(t, 1)
	polls, cut := 0, false
	w.carry = func(p *packet) []time.Duration {
		channel, message := channelOf(p.Data)
		switch {
		case channel != mpls.ChannelCC:
		case topLabel(p.Data) == 101:
			clear(message[12:16])
		case message[1]&byte(bfd.Poll) != 0:
			polls++
		case cut:
			return nil
		}
		return deliver(p)
	}
	a, _ := w.pair(paths(ingressTP("mode: independent")), paths(egressTP))
	w.run(3 * time.Second)
	polls, cut = 0, true // the sink goes Down, and still answers a Poll
	w.run(4 * time.Second)
	if s := a.session(); polls > 0 || !s.Defects.Has(defect.RemoteDefect) {
		t.Errorf("%d Polls:%s", polls, brief(s))
	}
}

func TestBlockOnLossStopsOutgoingTraffic(t *testing.T) {
	for _, on := range []bool{false, true} {
		w := newWorld(t, 1)
		key := fmt.Sprint("block_on_loss: ", on)
		a, b := w.pair(paths(ingressTP("encap: gach, "+key)), setup{paths: []string{egressTP}, accept: key})
		w.run(3 * time.Second)
		w.carry = lose
		w.run(10 * time.Second)
		a.reload("labels: [100]", "labels: [102]")
		a.reload("labels: [102]", "labels: [100]")
		if a.plane.blocksOutgoing() != on || b.plane.blocksOutgoing() != on || a.session().Blocked != on {
			t.Fatalf("%s:%s", key, brief(a.session()))
		}
		w.carry = deliver
		w.run(10 * time.Second)
		a.sendUser(b, 100, 3)
		w.run(ms)
		if w.expectHealthy(a, b); b.plane.forwarded != 3 || b.plane.blocksOutgoing() {
			t.Errorf("%s: %d frames passed", key, b.plane.forwarded)
		}
	}
}

func TestDegradeFailsMakesAThresholdASignalFail(t *testing.T) {
	for _, on := range []bool{false, true} {
		w := newWorld(t, 1)
		key := fmt.Sprint("degrade_fails: ", on)
		a, b := w.pair(paths(ingressTP("encap: gach, delay: {interval: 100ms, threshold: 5ms}, "+key)), setup{paths: []string{egressTP}, accept: key})
		w.run(3 * time.Second)
		w.carry = func(*packet) []time.Duration { return []time.Duration{4 * ms} }
		w.run(4 * time.Second)
		for _, s := range []status.Info{a.session(), b.session()} {
			if s.Defects != defect.ExcessDelay || s.SignalFail != on || s.Alarm != on || s.State != bfd.Up {
				t.Fatalf("%s:%s", key, brief(s))
			}
		}
		w.carry = deliver
		w.run(time.Second)
		w.expectHealthy(a, b)
	}
}

func TestSessionThatItsIngressHasReplacedBlocksNothing(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(ingressTP("")), setup{paths: []string{egressTP}, accept: "block_on_loss: true"})
	w.run(3 * time.Second)
	a.kill()
	w.run(time.Second)
	blocked := b.plane.blocksOutgoing()
	a.startAgain()
	w.run(time.Second)
	if !blocked || b.plane.blocksOutgoing() || len(b.sessions()) != 2 {
		t.Errorf("blocked at first: %v%s", blocked, brief(b.sessions()...))
	}
}

func TestMEPIDsThatTheBootstrapExchangesAreNoMisconfiguration(t *testing.T) {
	for _, edit := range [][2][]string{
		{nil, {"{name: p1,", "{name: p1, mep_id: '0::192.0.2.2::77::5',"}},
		{{"src=192.0.2.1", "src=10.0.0.1", "dst=192.0.2.2", "dst=192.0.2.1"}, {"src=192.0.2.1", "src=10.0.0.1", "dst=192.0.2.2", "dst=192.0.2.1"}}, // both ends take dst
	} {
		w := newWorld(t, 1)
		atA, atB := bothEnds(1, "", "cv: true")
		a, b := w.pair(atA.with(edit[0]...), atB.with(edit[1]...))
		w.run(8 * time.Second)
		w.expectHealthy(a, b)
	}
}
