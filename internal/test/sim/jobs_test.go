package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/session"
)

// This file does each routine job, in either order at the two ends, alone and with a fault in its middle.

const (
	key8 = "{id: 8, type: meticulous-keyed-sha1, secret: an0ther}"
)

// A pairing is two nodes with one LSP, or two IP peers, whose processes may be replaced.
type pairing struct {
	*world
	ends [2]*simNode
}

const endA, endB = 0, 1

// jobSetups are the kinds of session. Each has both keys, and uses 7.
func jobSetups() map[string][2]setup {
	all := make(map[string][2]setup)
	for _, monitor := range []string{
		"bootstrap: rfc5884", "bootstrap: auto", "cv: true, timers: ping", "cv: true, bootstrap: draft01", "cv: true, verify_interval: 'off'",
		"cv: true, bootstrap: none", "cv: true, bootstrap: none, mode: independent",
	} {
		a, b := bothEnds(1, "", "key: 7, "+monitor)
		all[monitor] = [2]setup{a, b}
		if !strings.Contains(monitor, "none") {
			all[monitor+", tied"] = [2]setup{a, b.with("in: {label: 100", "in: {key: 7, label: 100")}
		}
	}
	delete(all, "bootstrap: rfc5884") // it cannot name its key
	cv := all["cv: true, timers: ping"]
	all["MEP-IDs from labels"] = [2]setup{cv[endA].with(staticFEC, ldpFEC), cv[endB].with(staticFEC, ldpFEC)}
	const peer = "{address: %s, local: %s, interval: 10ms, key: 7%s}"
	all["peer"] = [2]setup{{peers: []string{fmt.Sprintf(peer, addrB, addrA, "")}}, {peers: []string{fmt.Sprintf(peer, addrA, addrB, "")}}}
	for name, ends := range all {
		for i := range ends {
			ends[i].keys, ends[i].stored = key7+", "+key8, true
		}
		all[name] = ends
	}
	return all
}

// A step is a reload of one end, with those texts replaced.
type step struct {
	end    int
	oldNew []string
}

// A job has its fault after its first step.
type job struct {
	steps []step
	// suits is nil for a job that any kind of session can have.
	suits func(kind string) bool
	// endsAtADown marks a change of a secret, which only the running sessions know.
	endsAtADown bool
}

func routineJobs() map[string]job {
	onLSP := func(kind string) bool { return kind != "peer" }
	bootstrapped := func(kind string) bool { return onLSP(kind) && !strings.Contains(kind, "none") }
	inEitherOrder := func(all map[string]job, name string, j job, oldNew ...string) {
		j.steps = []step{{endA, oldNew}, {endB, oldNew}}
		all[name+", A first"] = j
		j.steps = []step{{endB, oldNew}, {endA, oldNew}}
		all[name+", B first"] = j
	}
	all := map[string]job{
		"B's label":          {steps: []step{{endB, []string{"label: 100", "label: 500"}}, {endA, []string{"[100]", "[500]"}}}, suits: onLSP},
		"A's label":          {steps: []step{{endA, []string{"label: 101", "label: 501"}}, {endB, []string{"[101]", "[501]"}}}, suits: onLSP},
		"B's label, twice":   {steps: []step{{endB, []string{"label: 100", "label: 500"}}, {endB, []string{"label: 500", "label: 600"}}, {endA, []string{"[100]", "[600]"}}}, suits: onLSP},
		"B's label and back": {steps: []step{{endB, []string{"label: 100", "label: 500"}}, {endB, []string{"label: 500", "label: 100"}}}, suits: onLSP},
		"B's path and label": {steps: []step{{endB, []string{"p1", "p2", "label: 100", "label: 500"}}, {endA, []string{"[100]", "[500]"}}}, suits: bootstrapped},
		"a second path":      {steps: []step{{endB, nil}, {endA, []string{"[100]", "[500]"}}, {endB, nil}}, suits: bootstrapped},
	}
	inEitherOrder(all, "key id", job{}, "key: 7", "key: 8")
	inEitherOrder(all, "timers", job{}, "10ms", "20ms")
	inEitherOrder(all, "secret", job{endsAtADown: true}, "s3cret", "fr3sh")
	return all
}

// take does a step. One without texts adds B's second path, or removes its first.
func (p *pairing) take(s step) {
	n := p.ends[s.end]
	next := n.setup.with(s.oldNew...)
	switch {
	case s.oldNew != nil:
	case len(next.paths) == 1:
		next.paths = append(next.paths, next.with("p1", "p2", "label: 100", "label: 500").paths...)
	default:
		next.paths = next.paths[1:]
	}
	if err := n.reloadFile(next); err != nil {
		p.t.Fatal(err)
	}
	p.run(700 * ms)
}

func cutFor(d time.Duration) func(*pairing) {
	return func(p *pairing) {
		p.carry = lose
		p.run(d)
		p.carry = deliver
	}
}

func crashOf(end int) func(*pairing) {
	return func(p *pairing) {
		p.ends[end].kill()
		p.run(time.Second)
		p.ends[end] = p.ends[end].startAgain()
	}
}

func restartOf(end int) func(*pairing) {
	return func(p *pairing) { p.ends[end] = p.ends[end].handOver(time.Second) }
}

var jobFaults = map[string]struct {
	strike   func(*pairing)
	harmless bool
}{
	"nothing": {func(*pairing) {}, true}, "A restarts": {restartOf(endA), true}, "B restarts": {restartOf(endB), true},
	"a blip": {cutFor(time.Second), false}, "a long cut": {cutFor(45 * time.Second), false},
	"A crashes": {crashOf(endA), false}, "B crashes": {crashOf(endB), false},
}

// works reports whether each end has a session that is Up, and none of its own that is not.
func (p *pairing) works() bool {
	for _, n := range p.ends {
		all := n.sessions()
		if !slices.ContainsFunc(all, func(s status.Info) bool { return !isAmiss(&s) }) || slices.ContainsFunc(all, func(s status.Info) bool { return isOwn(&s) && isAmiss(&s) }) {
			return false
		}
	}
	return true
}

func (p *pairing) isChanging() bool {
	all := slices.Concat(p.ends[endA].sessions(), p.ends[endB].sessions())
	return slices.ContainsFunc(all, func(s status.Info) bool { return s.State == bfd.Up && (s.ChangesKey || s.ChangesLabel) })
}

// suffer returns how long the sessions take to work again after the fault, and the pairing once the job is done.
func suffer(t *testing.T, configs *configCache, ends [2]setup, steps []step, strike func(*pairing)) (time.Duration, *pairing) {
	p := &pairing{world: newWorld(t, 1)}
	p.configs = configs
	p.ends[endA], p.ends[endB] = p.pair(ends[endA], ends[endB])
	p.run(2 * time.Second)
	for _, s := range steps[:min(1, len(steps))] {
		p.take(s)
	}
	strike(p)
	began := p.now
	for !p.works() && p.now.Sub(began) < time.Minute {
		p.run(50 * ms)
	}
	took := p.now.Sub(began)
	for _, s := range steps[min(1, len(steps)):] {
		p.take(s)
	}
	for end := p.now.Add(session.LastRetry + 2*time.Second); p.isChanging() && p.now.Before(end); {
		p.run(200 * ms)
	}
	return took, p
}

func TestRoutineJobCausesNoDownAndProlongsNoFault(t *testing.T) {
	// Sessions that are not Up send about once a second, each at a moment of its own.
	const luck = 1100 * ms
	for kind, ends := range jobSetups() {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			configs := newConfigCache()
			for faultName, fault := range jobFaults {
				usual, without := suffer(t, configs, ends, nil, fault.strike)
				without.disk.erase()
				for name, j := range routineJobs() {
					if j.suits != nil && !j.suits(kind) || j.endsAtADown && faultName != "nothing" {
						continue
					}
					took, p := suffer(t, configs, ends, j.steps, fault.strike)
					all := slices.Concat(p.ends[endA].sessions(), p.ends[endB].sessions())
					wentDown := slices.ContainsFunc(all, func(s status.Info) bool { return s.Downs > 0 }) || p.ends[endA].count(event.SignalFail) > 0
					if took > usual+luck || !p.works() || fault.harmless && wentDown || p.isChanging() {
						t.Errorf("%s, with %s: it worked again after %v, and usually after %v:%s", name, faultName, took, usual, brief(all...))
					}
					p.disk.erase()
				}
			}
		})
	}
}

func startPairing(t *testing.T, kind string) *pairing {
	p, ends := &pairing{world: newWorld(t, 1)}, jobSetups()[kind]
	p.ends[endA], p.ends[endB] = p.pair(ends[endA], ends[endB])
	p.run(2 * time.Second)
	return p
}

func TestFormerLabelStopsCounting(t *testing.T) {
	for name, tc := range map[string]struct {
		then  []step
		after time.Duration
	}{
		"after a minute":              {nil, 59 * time.Second},
		"once the new one is used":    {[]step{{endA, []string{"[100]", "[500]"}}, {endA, []string{"[500]", "[100]"}}}, 0},
		"when another path has taken": {[]step{{endB, []string{"{name: p1,", "{name: q, fec: 'ldp:192.0.2.9/32', in: {label: 100}}, {name: p1,"}}}, 0},
	} {
		p := startPairing(t, "cv: true, bootstrap: none")
		p.take(step{endB, []string{"label: 100", "label: 500"}})
		listed, _, _ := p.ends[endB].Agent.List(status.Query{Defective: true})
		if len(listed) != 1 || !strings.Contains(listed[0].Reason, "the old label 100") || p.ends[endB].Agent.Sessions.Totals().LabelChanges != 1 {
			t.Fatalf("%s: the change is not shown:%s", name, brief(listed...))
		}
		p.run(tc.after)
		p.expectUnbroken(p.ends[:]...)
		for _, s := range tc.then {
			p.take(s)
		}
		p.run(400 * ms)
		if s := p.ends[endB].session(); !s.Defects.Has(defect.Misconnectivity) || s.ChangesLabel {
			t.Errorf("%s:%s", name, brief(s))
		}
	}
}

func TestLabelThatARestartChangesStillCounts(t *testing.T) {
	p := startPairing(t, "MEP-IDs from labels")
	p.ends[endB].setup = p.ends[endB].setup.with("label: 100", "label: 500")
	restartOf(endB)(p)
	p.run(5 * time.Second)
	p.take(step{endA, []string{"[100]", "[500]"}})
	p.run(5 * time.Second)
	p.expectUnbroken(p.ends[:]...)
}

func TestFormerKeyIsRefusedOnceBothEndsHaveLeftIt(t *testing.T) {
	p := startPairing(t, "bootstrap: auto, tied")
	for _, end := range []int{endB, endA} {
		p.take(step{end, []string{"key: 7", "key: 8"}})
	}
	p.ends[endA].stop()
	p.ends[endA].setup = p.ends[endA].setup.with("key: 8", "key: 7")
	a := p.ends[endA].startAgain()
	p.run(10 * time.Second)
	if s := a.session(); s.State == bfd.Up || !strings.Contains(s.Reason, "does not accept the key with id 7: it has no such key, or its in.key") {
		t.Error(brief(s))
	}
}

func TestDeletedKeyEndsAtTheNextDown(t *testing.T) {
	p := startPairing(t, "peer")
	p.take(step{endA, []string{"key: 7", "key: 8"}})
	p.take(step{endA, []string{key7 + ", ", ""}})
	p.expectUnbroken(p.ends[:]...)
	cutFor(time.Second)(p)
	p.run(10 * time.Second)
	if s := p.ends[endA].session(); s.State == bfd.Up || s.Key.ID() != 8 {
		t.Error(brief(s))
	}
}

func TestCorrectedKeyReachesAPeerThatWaitsToBeSpokenTo(t *testing.T) {
	p, ends := &pairing{world: newWorld(t, 1)}, jobSetups()["peer"]
	p.ends[endA], p.ends[endB] = p.pair(ends[endA], ends[endB].with("key: 7", "key: 8, passive: true"))
	p.run(5 * time.Second)
	p.take(step{endA, []string{"key: 7", "key: 8"}})
	p.run(2 * time.Second)
	p.expectHealthy(p.ends[:]...)
}

func TestRestartIsRefusedWhileASessionNeedsAnOverwrittenSecret(t *testing.T) {
	p := startPairing(t, "cv: true, timers: ping")
	p.take(step{endA, []string{"s3cret", "fr3sh"}})
	listed, _, _ := p.ends[endA].Agent.List(status.Query{Defective: true})
	if _, err := p.ends[endA].stored.HandOver(t.Context()); err == nil || !strings.Contains(err.Error(), `such as that of "p1", still use a secret for key 7`) || len(listed) != 1 {
		t.Fatalf("%v:%s", err, brief(listed...))
	}
	p.take(step{endB, []string{"s3cret", "fr3sh"}})
	p.run(2 * time.Second)
	restartOf(endA)(p)
	p.run(3 * time.Second)
	p.expectUnbroken(p.ends[:]...)
}

func TestNeighboursOfADisabledNodeRaiseNoAlarm(t *testing.T) {
	for kind := range jobSetups() {
		for _, end := range []int{endA, endB} {
			p := startPairing(t, kind)
			n, neighbour := p.ends[end], p.ends[1-end]
			setDisabled := func(disabled bool) {
				if changed, err := n.stored.SetAllDisabled(t.Context(), disabled); err != nil || !changed {
					t.Fatal(changed, err)
				}
				p.run(12 * time.Second)
			}
			setDisabled(true)
			n.stop()
			neighbour.SetInterfaces(&link.Interfaces{})
			p.run(5 * time.Minute)
			neighbour.SetInterfaces(neighbour.Interfaces())
			n = n.startAgain()
			p.run(time.Minute)
			if slices.ContainsFunc(n.sessions(), func(s status.Info) bool { return !s.Disabled }) {
				t.Errorf("%s: a start has enabled it:%s", kind, brief(n.sessions()...))
			}
			setDisabled(false)
			p.ends[end] = n
			if !p.works() || neighbour.count(event.Alarm)+n.count(event.Alarm) > 0 {
				t.Errorf("%s, end %d: %d alarms:%s", kind, end, neighbour.count(event.Alarm)+n.count(event.Alarm), brief(slices.Concat(n.sessions(), neighbour.sessions())...))
			}
		}
	}
}

func TestEnableAllLeavesAPathThatWasDisabledByName(t *testing.T) {
	w := newWorld(t, 1)
	a, _ := w.pair(bothEnds(2, "", ""))
	err := a.disable("p1", true)
	for _, disabled := range []bool{true, false} {
		_, failure := a.stored.SetAllDisabled(t.Context(), disabled)
		err = errors.Join(err, failure)
	}
	w.run(3 * time.Second)
	if err != nil || a.on("p1", ingress).State != bfd.AdminDown || a.on("p2", ingress).State != bfd.Up {
		t.Error(err, brief(a.sessions()...))
	}
}

func TestDeletedKeyEndsThoughTheFarEndHasNotHeardTheNewOne(t *testing.T) {
	p := startPairing(t, "peer")
	a, b := p.ends[endA], p.ends[endB]
	p.carry = func(sent *packet) []time.Duration {
		if sent.Peer.Addr() == b.address {
			return nil
		}
		return deliver(sent)
	}
	p.take(step{endA, []string{"key: 7", "key: 8"}})
	p.take(step{endB, []string{"key: 7", "key: 8"}})
	p.run(10 * time.Second)
	oldKey := drop.Discarded(bfd.DiscardAuthKeyID)
	before := a.dropped(oldKey)
	p.take(step{endA, []string{key7 + ", ", ""}})
	p.run(5 * time.Second)
	if before > 0 || a.dropped(oldKey) == 0 {
		t.Errorf("%d packets were dropped for their key before it was deleted, and %d in all", before, a.dropped(oldKey))
	}
}
