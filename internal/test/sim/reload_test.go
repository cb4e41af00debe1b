package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/event"
)

// expectUnbroken is expectHealthy for nodes none of whose sessions has ever left Up.
func (w *world) expectUnbroken(nodes ...*simNode) {
	w.t.Helper()
	w.expectHealthy(nodes...)
	for _, n := range nodes {
		if n.Agent.Sessions.Totals().Downs != 0 || n.count(event.SignalFail) != 0 {
			w.t.Fatalf("%v had a Down: %s", n.address, brief(n.sessions()...))
		}
	}
}

func TestReloadAppliesOnlyTheDifference(t *testing.T) {
	w := newWorld(t, 1)
	four, egresses := bothEnds(4, "", "key: 7")
	three := four
	three.paths = four.paths[:3]
	a, b := w.pair(three, egresses)
	w.run(2 * time.Second)
	a.events = nil
	if r := a.reload(); len(r.Added)+len(r.Changed)+len(r.Removed)+len(r.Settings) != 0 {
		t.Errorf("the same config: %+v", r)
	}

	next := three
	next.accept, next.paths = "multiplier: 5", []string{four.paths[0], strings.Replace(four.paths[1], "10ms", "40ms", 1), four.paths[3]}
	r, err := a.tryReload(next)
	if got := fmt.Sprint(r.Added, r.Changed, r.Replaced, r.Removed, r.Settings); err != nil || got != "[p4] [p2] [] [p3] [accept]" {
		t.Fatal(got, err)
	}
	w.run(5 * time.Second)
	w.expectUnbroken(a, b)
	for _, e := range a.events {
		if e.Session.Name == "p1" {
			t.Errorf("the untouched session noticed: %+v", e)
		}
	}
	if s := b.on("p2", egress); s.DetectTime != 120*ms || len(b.sessions()) != 3 {
		t.Error(s.DetectTime, brief(b.sessions()...))
	}
}

func TestReloadThatIsRefusedChangesNothingAndNamesTheKey(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(bothEnds(1, "", ""))
	if _, err := a.add(lsp(2, true, "block: false")); err != nil {
		t.Fatal(err)
	}
	w.run(2 * time.Second)
	before := a.Config()
	for want, change := range map[string]func(*setup){
		"node.global_id needs a restart": func(s *setup) { s.node = "global_id: 5" },
		"node.vrf needs a restart":       func(s *setup) { s.node = "vrf: red" },
		"links (overlay is changed":      func(s *setup) { s.links = "{name: core, interface: eth0}" },
		"paths[1].name: it is missing":   func(s *setup) { s.paths = append(s.paths, "{}") },
	} {
		next := a.setup.with("10ms", "40ms")
		change(&next)
		if _, err := a.tryReload(next); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %s", err, want)
		}
	}
	w.run(2 * time.Second)
	if w.expectUnbroken(a, b); a.Config() != before || a.session().DetectTime != 30*ms {
		t.Errorf("%+v", a.session())
	}
}

// keyed returns the two ends of each kind of session that has a key.
func keyed() map[string][2]setup {
	all := map[string][2]setup{"peer": {
		{keys: key7, peers: []string{peer(addrB, addrA, "key: 7")}}, {keys: key7, peers: []string{peer(addrA, addrB, "key: 7")}},
	}}
	for _, monitor := range []string{"bootstrap: rfc7759", "bootstrap: draft01, cv: true", "bootstrap: none, cv: true", "mode: independent, cv: true"} {
		a, b := bothEnds(1, "", "key: 7, "+monitor)
		all[monitor] = [2]setup{a, b}
	}
	a, b := bothEnds(1, "", "key: 7, bootstrap: rfc5884")
	b.accept = "from: [192.0.2.1], keys: [{from: 192.0.2.0/24, key: 7}]"
	all["rfc5884"] = [2]setup{a, b}
	return all
}

func TestKeysRollOverWithNoDownWhicheverEndGoesFirst(t *testing.T) {
	for name, ends := range keyed() {
		for what, change := range map[string][]string{"secret": {"s3cret", "n3wer"}, "id": {"id: 7", "id: 8", "key: 7", "key: 8", "s3cret", "n3wer"}} {
			for first := range 2 {
				t.Run(fmt.Sprint(name, " ", what, " ", first), func(t *testing.T) {
					w := newWorld(t, 1)
					a, b := w.pair(ends[0], ends[1])
					w.run(5 * time.Second)
					for _, n := range [][]*simNode{{a, b}, {b, a}}[first] {
						n.reload(change...)
						w.run(20 * time.Second)
						w.expectUnbroken(a, b)
					}
					for _, n := range []*simNode{a, b} {
						for _, s := range n.sessions() {
							if s.Key != n.Config().Keys[s.Key.ID()] || s.NextKey != nil {
								t.Errorf("%v %v still has %v", n.address, s.Mode, s.Key)
							}
						}
					}
				})
			}
		}
	}
}

func TestOldKeyIsRefusedOnceTheRolloverIsOver(t *testing.T) {
	w, ends := newWorld(t, 1), keyed()["peer"]
	sent := w.record()
	a, b := w.pair(ends[0].with("meticulous-keyed-sha1", "simple"), ends[1].with("meticulous-keyed-sha1", "simple"))
	w.run(ms / 10)
	old := slices.Clone(*sent) // each says Down
	w.run(5 * time.Second)
	a.reload("s3cret", "n3wer")
	b.reload("s3cret", "n3wer")
	w.run(10 * time.Second)
	discarded := a.session().Discarded
	for _, p := range old {
		w.send(p)
	}
	w.run(time.Second)
	if w.expectUnbroken(a, b); a.session().Discarded == discarded {
		t.Error("nothing was replayed")
	}
}

func TestSourceThatLeavesAcceptLosesItsSessions(t *testing.T) {
	w := newWorld(t, 1)
	x, y := bothEnds(1, "", "")
	y.accept = "from: [192.0.2.1]"
	a, b := w.pair(x, y)
	w.expectUp(5*ms, a, b)
	b.reload("192.0.2.1]", "192.0.2.9]")
	if w.run(10 * time.Second); len(b.sessions()) != 0 || a.session().State == bfd.Up {
		t.Error(brief(a.session()), brief(b.sessions()...))
	}
}

func TestChangeMadeDuringAPartitionTakesEffectAfterIt(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(bothEnds(1, "", "timers: ping"))
	w.run(2 * time.Second)
	w.carry = lose
	a.reload("10ms", "40ms")
	w.run(time.Minute)
	w.carry = deliver
	w.run(10 * time.Second)
	if w.expectHealthy(a, b); b.session().DetectTime != 120*ms || a.session().Reason != "" {
		t.Errorf("%+v", a.session())
	}
}
