package sim

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/session"
)

// This file tests a start after a crash, while a kernel engine still has the sessions.

// A leftover stands in for the kernel engine of a process that was killed.
type leftover struct {
	world    *world
	sessions map[bfd.Discriminator]steady.Survivor
	ends     time.Time
}

func (l *leftover) Survivor(local bfd.Discriminator) (steady.Survivor, bool) {
	s, ok := l.sessions[local]
	s.Left = l.ends.Sub(l.world.now)
	return s, ok && s.Left > 0
}

// fail has the peers of those sessions, or else of all, fall silent.
func (l *leftover) fail(locals ...bfd.Discriminator) {
	for local, s := range l.sessions {
		s.Failed = s.Failed || len(locals) == 0 || slices.Contains(locals, local)
		l.sessions[local] = s
	}
}

// controlOf returns the BFD control packet in a frame, or nil.
func controlOf(p *packet) (c bfd.Packet, raw []byte) {
	message := p.Data
	if p.Protocol != frame.RoutedBFD {
		var parsed frame.Parsed
		if _ = parsed.Parse(&p.Frame); !parsed.Kind.IsBFD() {
			return c, nil
		}
		message = parsed.Message
	}
	raw, _ = c.Parse(message)
	return c, raw
}

// killOverKernel kills the node. The last packet of each session that is Up is repeated until the
// session fails, or the next process has it.
func (n *simNode) killOverKernel() *leftover {
	w, carry := n.world, n.world.carry
	wire := w.record()
	w.run(1100 * ms)
	w.carry = carry
	l := &leftover{w, make(map[bfd.Discriminator]steady.Survivor), w.now.Add(restartTime)}
	for _, info := range n.sessions() {
		if info.State != bfd.Up {
			continue
		}
		s := steady.Survivor{SentCount: info.Sent, ReceivedCount: info.Received}
		var last packet
		for _, p := range *wire {
			switch c, raw := controlOf(&p); {
			case raw == nil:
			case c.My == info.Local && c.Your == info.Peer.Discriminator:
				s.Sent, last = raw, p
			case c.Your == info.Local && info.Mode != bfd.Source:
				s.Heard = raw
			}
		}
		if info.Mode == bfd.Sink { // it sends nothing while it is Up
			s.Sent = (&bfd.Packet{State: bfd.Up, My: info.Local, Your: info.Peer.Discriminator, Timers: info.Timers}).Append(nil)
			if info.Key != nil {
				s.Sent = info.Key.Sign(s.Sent, info.Sequence)
			}
		}
		l.sessions[info.Local] = s
		var repeat func()
		repeat = func() {
			taken := slices.ContainsFunc(w.nodes, func(next *simNode) bool {
				return next.address == n.address && !next.Loop.Statuses([]bfd.Discriminator{info.Local})[0].Gone
			})
			if s, ok := l.Survivor(info.Local); ok && !s.Failed && !taken && last.Data != nil {
				w.send(last)
				w.after(info.TxInterval, repeat)
			}
		}
		w.after(0, repeat)
	}
	n.flush()
	n.kill()
	w.survivors = map[netip.Addr]steady.Survivors{n.address: l}
	return l
}

func overKernel(s setup) setup {
	s = s.with("meticulous-", "")
	s.stored, s.top = true, s.top+"\nengine: auto"
	return s
}

// storedRunning counts the sessions that the store has as Up.
func (n *simNode) storedRunning() (count int) {
	records, err := store.Inspect(n.storeFolder())
	n.world.must(err)
	for _, r := range slices.DeleteFunc(records, func(r store.Record) bool { return r.Kind != store.Failures }) {
		byPath, err := store.Decode[map[string]session.Record](r)
		n.world.must(err)
		for _, record := range byPath {
			count += len(record.Running)
		}
	}
	return count
}

// eachSurvivor tests both ends of several kinds of session. n is the end to kill.
func eachSurvivor(t *testing.T, test func(w *world, n, far *simNode)) {
	all := map[string][2]setup{
		"udp":   {paths(ingressPath("")), paths(egressPath)},
		"cv":    {paths(ingressTP("cv: true")), paths(egressTP)},
		"peer":  {{peers: []string{peer(addrB, addrA, oneHop)}}, {peers: []string{peer(addrA, addrB, "passive: true")}}},
		"keyed": {{keys: key7, paths: []string{ingressPath("key: 7")}}, {keys: key7, paths: []string{egressPath}}},
	}
	for name, ends := range all {
		for end := range 2 {
			t.Run(fmt.Sprint(name, " ", end), func(t *testing.T) {
				w := newWorld(t, 1)
				a, b := w.pair(overKernel(ends[0]), overKernel(ends[1]))
				w.run(3 * time.Second)
				w.expectHealthy(a, b)
				test(w, []*simNode{a, b}[end], []*simNode{b, a}[end])
			})
		}
	}
}

func TestCrashOverAKernelEngineCausesNoDown(t *testing.T) {
	all := keyed()
	for name, x := range arrangements() {
		all[name] = [2]setup{x.a, x.b}
	}
	for name, ends := range all {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			a, b := w.pair(overKernel(ends[0]), overKernel(ends[1]))
			w.run(3 * time.Second)
			terms := func() (text string) {
				for _, s := range append(a.sessions(), b.sessions()...) {
					text += fmt.Sprintln(s.Local, s.Peer.Discriminator, s.Dialect, s.Timers, s.DetectTime, s.TxInterval, s.Key, s.Downs, s.Since.UnixNano())
				}
				return text
			}
			before := terms()
			for _, end := range []**simNode{&a, &b} {
				old := (*end).sessions()
				if len(old) == 0 {
					continue // a reflector has no session
				}
				(*end).killOverKernel()
				w.run(2 * time.Second)
				*end = (*end).startAgain()
				if s := (*end).sessions()[0]; s.State != bfd.Up || s.Received < old[0].Received || s.Sent < old[0].Sent {
					t.Fatalf("at the start: %+v", s.Status)
				}
				w.run(4 * time.Second)
				if w.expectUnbroken(a, b); terms() != before {
					t.Fatalf("before:\n%safter:\n%s", before, terms())
				}
			}
		})
	}
}

func TestSurvivorAsksForNoHoldAndDetectsACutAsUsual(t *testing.T) {
	eachSurvivor(t, func(w *world, n, far *simNode) {
		usual := n.session().DetectTime
		n.killOverKernel()
		w.run(time.Second)
		n = n.startAgain()
		if w.run(100 * ms); far.session().DetectTime != usual || far.session().Discarded != 0 {
			w.t.Fatalf("the peer has %+v", far.session().Status)
		}
		w.carry = lose
		if w.run(usual + ms); n.count(event.SignalFail) != 1 {
			w.t.Error(brief(n.sessions()...))
		}
	})
}

func TestSurvivorThatFailedMeanwhileIsReportedAndNeverSaysUp(t *testing.T) {
	eachSurvivor(t, func(w *world, n, far *simNode) {
		local := n.session().Local
		n.killOverKernel().fail()
		w.carry = lose
		w.run(time.Second)
		wire := w.record()
		n = n.startAgain()
		s, moved := n.session(), n.last(event.StateChanged)
		if s.Local != local || s.State != bfd.Down || s.Diag != bfd.DiagTimeExpired || s.Downs != 1 || !s.Defects.Has(defect.LossOfContinuity) ||
			moved.Previous != bfd.Up || n.count(event.SignalFail) != 1 {
			w.t.Fatal(brief(s), n.events)
		}
		if w.run(4 * time.Second); n.count(event.Alarm) != 1 || n.count(event.StateChanged) != 1 || n.storedRunning() != 0 {
			w.t.Fatal(brief(n.sessions()...), n.storedFiles())
		}
		for _, p := range *wire {
			if c, raw := controlOf(&p); raw != nil && c.My == local && c.State != bfd.Down {
				w.t.Fatalf("it sent %+v", c)
			}
		}
		w.carry = deliver
		w.run(15 * time.Second)
		w.expectHealthy(n, far)
	})
}

func TestSurvivorWhosePeerWasDisabledMeanwhileRaisesNoAlarm(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(overKernel(setup{peers: []string{peer(addrB, addrA, "name: p")}}), setup{peers: []string{peer(addrA, addrB, "name: p")}})
	w.run(3 * time.Second)
	local := a.session().Local
	l, wire := a.killOverKernel(), w.record()
	w.must(b.disable("p", true))
	w.run(ms)
	s := l.sessions[local]
	for _, p := range *wire {
		if c, raw := controlOf(&p); c.Your == local {
			s.Heard, s.Failed = raw, true
		}
	}
	l.sessions[local] = s
	a = a.startAgain()
	if w.run(5 * time.Second); a.session().Diag != bfd.DiagNeighborDown || a.count(event.SignalFail)+a.count(event.Alarm) != 0 {
		t.Error(brief(a.session()))
	}
}

func TestSurvivorThatFailedMeanwhileLosesItsTraffic(t *testing.T) {
	for _, kind := range []string{overGACh, ipPeers} {
		a, b := protectedEnds(kind, 2, "")
		x := newWorld(t, 1).protect(overKernel(a), b)
		x.settleOn("p1")
		local := x.a.sessions()[0].Local
		x.a.killOverKernel().fail(local)
		x.cuts["p1"] = bothWays
		x.run(time.Second)
		x.a = x.a.startAgain()
		x.expectMoves(ms, "p2")
	}
}

func TestSessionThatTheKernelDoesNotKnowStartsAnew(t *testing.T) {
	eachSurvivor(t, func(w *world, n, far *simNode) {
		clear(n.killOverKernel().sessions)
		n = n.startAgain()
		if all := n.sessions(); len(all) > 0 && all[0].State != bfd.Down || n.count(event.SignalFail) != 0 {
			w.t.Fatal(brief(all...))
		}
		if w.run(15 * time.Second); !connected(n, far) {
			w.t.Error(brief(n.sessions()...), brief(far.sessions()...))
		}
	})
}

func TestSecondCrashRightAfterTheTakeoverCausesNoDown(t *testing.T) {
	eachSurvivor(t, func(w *world, n, far *simNode) {
		n.killOverKernel()
		for _, stores := range []bool{false, true} {
			if n = n.startAgain(); stores {
				n.flush()
			}
			n.kill()
		}
		n = n.startAgain()
		w.run(time.Second)
		n.killOverKernel()
		n = n.startAgain()
		w.run(3 * time.Second)
		w.expectUnbroken(n, far)
	})
}

func TestSurvivorFollowsTheConfigOfTheNextProcess(t *testing.T) {
	const (
		goesOn = iota
		startsAnew
		gone
	)
	for _, row := range []struct {
		old, next string
		want      int
	}{{"10ms", "40ms", goesOn}, {"encap: udp", "encap: gach", startsAnew}, {ingressTP("encap: udp"), "", gone}} {
		w := newWorld(t, 1)
		a, b := w.pair(overKernel(paths(ingressTP("encap: udp"))), paths(egressTP))
		w.run(3 * time.Second)
		a.killOverKernel()
		a.setup = a.setup.with(row.old, row.next)
		a = a.startAgain()
		if all := a.sessions(); len(all) == 0 != (row.want == gone) || len(all) > 0 && all[0].State == bfd.Up != (row.want == goesOn) {
			t.Fatal(row, brief(all...))
		}
		w.run(restartTime + time.Second)
		if a.flush(); a.storedRunning() != len(a.sessions()) {
			t.Error(row, a.storedFiles())
		}
		if row.want == goesOn {
			if w.expectUnbroken(a, b); b.session().DetectTime != 120*ms {
				t.Error(b.session().DetectTime)
			}
		}
	}
}

func TestSurvivorThatWasDisabledDoesNotComeBackUp(t *testing.T) {
	eachSurvivor(t, func(w *world, n, _ *simNode) {
		name, local := n.session().Name, n.session().Local
		l := n.killOverKernel()
		n = n.startAgain()
		w.must(n.disable(name, true))
		n.kill() // the record still says Up
		if _, known := l.Survivor(local); !known {
			w.t.Fatal("the kernel has lost the session")
		}
		if n = n.startAgain(); n.session().State != bfd.AdminDown {
			w.t.Error(brief(n.session()))
		}
	})
}

func TestSurvivorEndsAHoldThatWasUnderWay(t *testing.T) {
	eachSurvivor(t, func(w *world, n, far *simNode) {
		usual := far.session().DetectTime
		n.Agent.Sessions.Restart.Hold(restartTime)
		n.killOverKernel()
		n = n.startAgain()
		w.run(time.Second)
		if w.expectUnbroken(n, far); far.session().DetectTime != usual {
			w.t.Error(far.session().DetectTime)
		}
	})
}

func TestSurvivorWaitsForItsPathFromLDPThroughASecondCrash(t *testing.T) {
	for _, fails := range []bool{false, true} {
		w := newWorld(t, 1)
		a, b := w.pair(overKernel(setup{top: "ldp: {}"}), paths(egressPath))
		w.must(a.setLDPPaths(ingressPath("")).all(nil))
		w.run(3 * time.Second)
		local := a.session().Local
		l := a.killOverKernel()
		a = a.startAgain()
		a.flush()
		a = a.restart()
		if w.run(2 * time.Second); fails {
			l.fail()
		}
		w.must(a.setLDPPaths(ingressPath("")).all(nil))
		if s := a.session(); s.Local != local || s.SignalFail != fails {
			t.Fatal(fails, brief(s))
		}
		if w.run(time.Second); !fails {
			w.expectUnbroken(a, b)
		}
	}
}

func TestSurvivorAsksForAHoldOnlyUntilItsReversePathIsBack(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(ingressPath("reverse_path: 'ldp:10.0.0.1/32'"), bindingOf("x", 301)), overKernel(setup{paths: []string{egressPath}, top: "ldp: {}"}))
	w.must(b.setLDPPaths(wayBack(301)).all(nil))
	w.run(6 * time.Second)
	b.killOverKernel()
	b = b.startAgain()
	if w.run(2 * time.Second); a.session().DetectTime < restartTime {
		t.Fatal(a.session().Status)
	}
	w.must(b.setLDPPaths(wayBack(301)).all(nil))
	labels := b.bfdLabels(2 * time.Second)
	if s := a.session(); s.Downs != 0 || s.DetectTime != 30*ms || len(labels) != 1 || labels[0] != 301 {
		t.Error(s.Status, labels)
	}
}

func TestBranchThatSurvivesDoesNotHideADeadOne(t *testing.T) {
	w := newWorld(t, 1)
	a, _, member := w.diamond(true, "multipath: true")
	delete(member, 300)
	a.setup = overKernel(a.setup)
	a = a.restart()
	w.run(15 * time.Second)
	a.killOverKernel()
	a = a.startAgain()
	var got []string
	for _, s := range a.sessions() {
		got = append(got, fmt.Sprint(s.State, " ", seen(s)))
	}
	if slices.Sort(got); !slices.Equal(got, []string{"down not-established alarm", "up "}) {
		t.Error(brief(a.sessions()...))
	}
}

func TestRunningSessionIsStoredOnlyWhenItChanges(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(overKernel(paths(ingressTP("cv: true, timers: ping, verify_interval: 1s"))), overKernel(paths(egressTP)))
	w.run(3 * time.Second)
	latest, writes := make(map[*simNode]*session.Record), 0
	for _, n := range []*simNode{a, b} {
		n.Agent.Sessions.Store = func(_ string, r *session.Record) { latest[n] = r; writes++ }
	}
	if w.run(10 * time.Second); writes != 0 {
		t.Fatalf("%d writes while nothing changed", writes)
	}
	a.reload("10ms", "40ms")
	w.run(2 * time.Second)
	for _, n := range []*simNode{a, b} {
		if r := latest[n]; r == nil || len(r.Running) != 1 || r.Running[0].Agreed.Timers.RequiredMinRx != 40*ms && r.Running[0].Agreed.Timers.DesiredMinTx != 40*ms {
			t.Errorf("%v: %+v", n.address, r)
		}
	}
}

func TestNoRunningSessionIsStoredWithTheLoopOrAfterAStop(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(overKernel(paths(ingressPath(""))), setup{paths: []string{egressPath}, stored: true})
	if w.run(3 * time.Second); a.storedRunning() != 1 {
		t.Fatal(a.storedFiles())
	}
	withLoop := b.storedFiles()
	if a.stop(); !maps.Equal(a.storedFiles(), withLoop) || b.storedRunning() != 0 {
		t.Error(a.storedFiles(), withLoop)
	}
}
