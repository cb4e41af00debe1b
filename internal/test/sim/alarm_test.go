package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/oamtlv"
)

// seen is what the operator sees of a session, in short.
func seen(s status.Info) string {
	words := s.Defects.Names()
	if s.SignalFail {
		words = append(words, "fail")
	}
	if s.Alarm {
		words = append(words, "alarm")
	}
	return strings.Join(words, " ")
}

func (w *world) expectSeen(s status.Info, want string) {
	w.t.Helper()
	if seen(s) != want {
		w.t.Fatalf("after %v, want %q:%s", w.now.Sub(epoch), want, brief(s))
	}
}

func (n *simNode) expectNothingCleared() {
	n.world.t.Helper()
	if n.count(event.SignalOK)+n.count(event.AlarmCleared) != 0 {
		n.world.t.Fatalf("%v cleared a failure:%s", n.address, brief(n.last(event.SignalOK).Session, n.last(event.AlarmCleared).Session))
	}
}

// restarts holds each way in which a node's process is replaced.
var restarts = []func(*simNode) *simNode{
	(*simNode).restart,
	func(n *simNode) *simNode { return n.handOver(time.Second) },
	func(n *simNode) *simNode { n.stop(); return n.startAgain() },
}

func TestCutLSPStillAlarmsAfterAnHourAndRestartsOfEitherEnd(t *testing.T) {
	for name, x := range dialects() {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			x.a.stored, x.b.stored = true, true
			a, b := w.pair(x.a, x.b)
			w.run(3 * time.Second)
			want := "remote-defect alarm"
			if a.session().Encap == oamtlv.UDP {
				want = "remote-defect fail alarm"
			}
			w.carry, a.events = cutToward(b), nil
			w.run(time.Hour)
			if len(b.sessions()) != 0 {
				t.Errorf("the egress's session has not expired:%s", brief(b.sessions()...))
			}
			for _, restart := range restarts {
				b = restart(b)
				w.run(time.Minute)
				w.expectSeen(a.session(), want)
				if reason := a.session().Reason; !strings.Contains(reason, "the egress reported that the path had failed") || strings.Contains(reason, " 0s") {
					t.Error(reason)
				}
				was := a
				a = restart(a)
				was.expectNothingCleared()
				w.expectSeen(a.session(), want)
			}
			w.carry = deliver
			w.run(10 * time.Second)
			w.expectHealthy(a, b)
			if a.count(event.AlarmCleared) != 1 {
				t.Error("the alarm's end was not told")
			}
			w.expectSeen(a.restart().session(), "")
		})
	}
}

func TestLSPThatIsBrokenFromTheStartAlarmsWithinTenSeconds(t *testing.T) {
	for name, x := range dialects() {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			w.carry = lose
			a, _ := w.pair(x.a, x.b)
			w.run(10 * time.Second)
			w.expectSeen(a.last(event.Alarm).Session, "not-established alarm")
			if reason := a.last(event.Alarm).Session.Reason; !strings.Contains(reason, "nothing answered") {
				t.Error(reason)
			}
		})
	}
}

func TestFailingReturnCodeMakesItASignalFail(t *testing.T) {
	w := newWorld(t, 1)
	a, _ := w.pair(paths(ingressPath("")), paths(strings.Replace(egressPath, ldpFEC, "ldp:10.0.0.0/8", 1)))
	w.run(10 * time.Second)
	w.expectSeen(a.session(), "fec-mismatch not-established fail alarm")
}

func TestEgressThatRunsNoBFDFiresNoProtection(t *testing.T) {
	w := newWorld(t, 1)
	w.carry = func(p *packet) []time.Duration {
		if b, _, _ := bfdIn(p); b != nil {
			return nil
		}
		return deliver(p)
	}
	a, _ := w.pair(paths(ingressPath("")), paths(egressPath))
	w.run(10 * time.Minute)
	w.expectSeen(a.session(), "not-established alarm")
	if a.count(event.SignalFail) != 0 || a.count(event.Alarm) != 1 {
		t.Errorf("%d signal fails, %d alarms", a.count(event.SignalFail), a.count(event.Alarm))
	}
}

func TestDeadBranchAlarmsAloneAndAfterACrash(t *testing.T) {
	for seed := range uint64(4) {
		w := newWorld(t, seed)
		a, _, member := w.diamond(seed%2 == 0, "multipath: true")
		delete(member, 300)
		a.setup.stored = true
		a = a.restart()
		expect := func(want ...string) {
			t.Helper()
			var got []string
			for _, s := range a.sessions() {
				got = append(got, fmt.Sprint(s.State, " ", seen(s)))
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				t.Fatalf("seed %d:%s", seed, brief(a.sessions()...))
			}
		}
		w.run(15 * time.Second)
		expect("down not-established alarm", "up ")
		a = a.restart()
		expect("down not-established alarm")
		w.run(time.Minute)
		expect("down not-established alarm", "up ")
		a.expectNoEvent(event.AlarmCleared)
	}
}

func (n *simNode) expectNoEvent(kind event.Kind) {
	n.world.t.Helper()
	if n.count(kind) != 0 {
		n.world.t.Fatalf("%v had the event %s:%s", n.address, kind, brief(n.last(kind).Session))
	}
}

func TestReloadThatReplacesAFailedSessionClearsNothing(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(ingressPath("bootstrap: rfc7759")), paths(egressPath))
	w.run(time.Second)
	w.carry, a.events = lose, nil
	w.run(5 * time.Second)
	if r := a.reload("rfc7759", "draft01"); len(r.Replaced) != 1 {
		t.Fatalf("%+v", r)
	}
	w.expectSeen(a.last(event.Added).Session, "loss-of-continuity fail alarm")
	w.run(time.Minute)
	a.expectNothingCleared()
	w.carry = deliver
	w.run(6 * time.Second)
	w.expectHealthy(a, b)
}

func TestOperatorsActClearsAFailureForGood(t *testing.T) {
	for name, act := range map[string]func(*simNode){
		"disable":  func(a *simNode) { a.Agent.Sessions.SetMaintenance("p", path.Maintenance{Disabled: true}) },
		"teardown": func(a *simNode) { _ = a.removePath("p") },
	} {
		w := newWorld(t, 1)
		a, _ := w.pair(setup{paths: []string{ingressPath("")}, stored: true}, paths(egressPath))
		w.run(time.Second)
		w.carry = lose
		w.run(5 * time.Second)
		act(a)
		w.run(time.Second)
		if totals := a.Agent.Sessions.Totals(); a.count(event.AlarmCleared) != 1 || totals.Alarms+totals.SignalFail != 0 {
			t.Errorf("%s: %+v", name, totals)
		}
		w.expectSeen(a.restart().session(), "")
	}
}

func TestPeerOnTheGAChThatSaysDownAndFallsSilentHasLostContinuity(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(bothEnds(1, "", "encap: gach, bootstrap: none"))
	w.run(3 * time.Second)
	my, your := b.session().Local, a.session().Local
	b.kill()
	down := wiretest.Hex(fmt.Sprintf("00065eff 0000df01 10000022 21400318 %08x %08x 000f4240 000f4240 00000000", uint32(my), uint32(your)))
	w.send(packet{Frame: frame.Frame{Data: down, Protocol: frame.MPLS, Peer: a.ethernet()}, from: b.ethernet()})
	w.run(ms)
	w.expectSeen(a.session(), "remote-defect")
	sent := w.record()
	w.run(5 * time.Second)
	w.expectSeen(a.session(), "loss-of-continuity remote-defect fail alarm")
	if last, _, _ := bfdIn(&(*sent)[len(*sent)-1]); last[0] != 0x21 || last[1]&0xc0 != 0x40 {
		t.Errorf("sent %x, want Down with diagnostic 1", last)
	}
}

func TestPeerThatIsShutDownAlarmsOnlyAfterTheGrace(t *testing.T) {
	for diag := range 9 {
		w, b, n := peerAndNeighbour(t, oneHop)
		n.say(fmt.Sprintf("2%x00", diag), n.meet(b))
		w.run(10 * time.Minute)
		b = b.handOver(time.Second)
		w.run(10 * time.Minute)
		b = b.restart()
		w.run(39 * time.Minute)
		w.expectSeen(b.session(), "remote-admin-down")
		if reason := b.session().Reason; !strings.Contains(reason, "administratively") {
			t.Error(reason)
		}
		w.run(time.Minute)
		w.expectSeen(b.session(), "remote-admin-down alarm")
	}
}

func TestShorterGraceAppliesAtAReload(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{paths: []string{ingressPath("")}, top: "admin_down_grace: 2h"}, paths(egressPath))
	w.run(time.Second)
	b.stop()
	w.run(time.Minute)
	a.reload("2h", "30s")
	w.expectSeen(a.session(), "remote-admin-down alarm")
}

func TestSinkOutlastsExpiryAndACrashSinceItsSourceCannotKnow(t *testing.T) {
	w := newWorld(t, 1)
	x := twoWay("cv: true, mode: independent", oamtlv.RFC7759)
	x.b.stored = true
	a, b := w.pair(x.a, x.b)
	w.run(3 * time.Second)
	w.carry = lose
	b = b.restart()
	w.run(time.Hour)
	w.expectSeen(b.session(), "loss-of-continuity fail alarm")
	w.carry = cutToward(b)
	w.run(5 * time.Second)
	w.expectSeen(a.session(), "remote-defect alarm")
	w.carry = deliver
	w.run(5 * time.Second)
	w.expectHealthy(a, b)
}

func TestClientsLoseLDIOnceAReplacedServerWorks(t *testing.T) {
	x := newChain(t, "integrity: false")
	x.cut = true
	x.run(5 * time.Second)
	x.a.reload("integrity: false", "integrity: true")
	x.b.reload("integrity: false", "integrity: true")
	x.run(time.Minute)
	x.expectSeen(x.c.session(), "loss-of-continuity ais ldi fail")
	x.cut = false
	x.run(15 * time.Second)
	x.expectHealthy(x.a, x.b, x.c)
}

func TestAISStaysThroughARestartOfItsSenderOrItsReceiver(t *testing.T) {
	x := newChain(t, "fault: {refresh: 20s}")
	x.cut = true
	x.run(5 * time.Second)
	x.b, x.c = x.b.handOver(time.Second), x.c.handOver(time.Second)
	for range 90 {
		for _, s := range []status.Info{x.b.on("p1", egress), x.c.session()} {
			if !s.Defects.Has(defect.LDI) || s.Alarm || s.State != bfd.Down {
				t.Fatal(brief(s))
			}
		}
		x.run(time.Second)
	}
}

func TestEnableBlamesNoFarEnd(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(ingressPath("")), paths(egressPath))
	w.expectUp(time.Second, a, b)
	w.must(a.disable("p", true))
	w.run(2 * time.Second)
	a.events = nil
	w.must(a.disable("p", false))
	w.run(time.Second)
	for _, e := range a.events {
		if strings.Contains(e.Session.Reason, "egress was taken down") {
			t.Errorf("%s:%s", e.Kind, brief(e.Session))
		}
	}
}
