package monitor

import (
	"maps"
	"math"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/session"
)

// Restart carries sessions and failures from one process to the next.
//
// In a planned restart the old process asks every peer to hold on through a silence, and then
// saves the sessions. The new one resumes each as soon as its path is added. After a crash it
// has only the records: of the failures, and with StoreRunning of the sessions that were Up.
type Restart struct {
	t *Table
	// hold is the silence that the peers are being asked to bear.
	hold time.Duration

	// The rest is the new process's. Its maps are by the name of a path that has yet to come.
	heldBefore time.Duration
	holdEnds   time.Time
	saved      map[string][]*session.Saved
	records    map[string]*session.Record
	// find is set while the saved sessions are the survivors of a crash.
	find Finder
	// awaitingVia holds the egresses whose reverse path that is.
	awaitingVia map[string][]*entry
	// awaitingLabels holds the saved status of the ingresses whose reverse path may end at a label from LDP.
	awaitingLabels []*bfd.Status
}

// Hold asks every peer to bear a silence of d. Zero restores the timers.
func (r *Restart) Hold(d time.Duration) {
	r.hold = d
	r.t.Loop.HoldReflector(d)
	for _, e := range r.t.sorted() {
		r.syncHold(e)
	}
}

func (r *Restart) syncHold(e *entry) {
	d := r.hold
	r.t.engine.update(e, func(s *bfd.Session) { s.Hold(d) })
}

// Unconfirmed counts the sessions whose peers have yet to confirm a Hold. The reflector's
// initiators count as one.
func (r *Restart) Unconfirmed() int {
	n := r.t.Loop.Unheld(localsOf(r.t.all()))
	if !r.t.Loop.ReflectorHeld() {
		n++
	}
	return n
}

// Freeze has every session repeat its Hold, stops the loop, and gives the sessions to save. If
// that fails, they go on.
func (r *Restart) Freeze(save func([]*session.Saved) error) error {
	t := r.t
	r.Hold(r.hold)
	t.Loop.SetPaused(true)
	for len(t.Loop.Changes()) > 0 {
		t.TakeReport(<-t.Loop.Changes())
	}
	entries := slices.DeleteFunc(t.sorted(), func(e *entry) bool { return !e.inLoop() }) // a placeholder's record is enough
	hasLearnedLabels := slices.ContainsFunc(slices.Concat(t.Paths.OfSource(config.LDPSource), t.Paths.OfSource(config.KernelSource)), (*path.Path).Ends)
	all := make([]*session.Saved, len(entries))
	for i, latest := range t.Loop.Statuses(localsOf(entries)) {
		all[i] = t.withArrival(entries[i].Save(t.env(), &latest.Status), entries[i])
		all[i].Faults, all[i].AwaitsLabels = t.Faults.Received(entries[i].Path()), hasLearnedLabels && hasReversePath(entries[i].Session)
	}
	err := save(all)
	if err != nil {
		t.Loop.SetPaused(false)
	}
	return err
}

// withArrival adds to a saved session how its requests come.
func (t *Table) withArrival(saved *session.Saved, e *entry) *session.Saved {
	saved.Link, saved.Labelled = t.Forwarding.arrivalOf(e), e.done&cameLabelled != 0
	return saved
}

// Expect has each of those sessions go on as soon as its path is added. Their peers were
// asked for that hold, of which so much is left.
func (r *Restart) Expect(all []*session.Saved, hold, left time.Duration) {
	r.t.Loop.ResumeReflector(hold, session.SettleTime)
	r.heldBefore = hold
	byPath := make(map[string][]*session.Saved)
	for _, saved := range slices.Backward(all) { // oldest first
		byPath[saved.Path] = append(byPath[saved.Path], saved)
	}
	r.expect(byPath, left)
}

func (r *Restart) expect(byPath map[string][]*session.Saved, left time.Duration) {
	r.t.Loop.SetLabelsIncomplete(true)
	r.saved, r.awaitingVia, r.holdEnds = byPath, make(map[string][]*entry), r.t.Clock.Now().Add(left)
	r.t.Clock.After(new(timer.Timer), left, r.stopExpecting)
}

func (r *Restart) stopExpecting() {
	if len(r.saved) > 0 {
		r.t.Log.Warn("some paths have not come back in time, so their sessions were not resumed", zap.Int("paths", len(r.saved)))
	}
	for _, name := range slices.Sorted(maps.Keys(r.awaitingVia)) {
		for _, e := range r.awaitingVia[name] {
			r.settleSoon(e)
		}
	}
	missed, wereStored := r.saved, r.find != nil
	r.saved, r.awaitingVia, r.awaitingLabels, r.find = nil, nil, nil, nil
	if !wereStored {
		return
	}
	for name := range missed {
		if p := r.t.Paths.Named(name); p != nil {
			r.t.records.store(p)
		} else if r.records[name] == nil {
			r.t.Store(name, nil)
		}
	}
}

// Inherit gives the paths that are added next the records of an earlier process.
func (r *Restart) Inherit(records map[string]*session.Record) { r.records = records }

// Records returns those that no path has taken yet. The caller may change a record.
func (r *Restart) Records() map[string]*session.Record { return r.records }

// Discard drops the record of a path that will not come.
func (r *Restart) Discard(name string) {
	delete(r.records, name)
	r.t.records.storeAwaited(name)
}

// DiscardFailedSessions drops the saved sessions of a path, unless one of them works.
func (r *Restart) DiscardFailedSessions(name string) {
	if !slices.ContainsFunc(r.saved[name], func(s *session.Saved) bool { return s.Phase == defect.Working }) {
		delete(r.saved, name)
	}
}

// takeRecord never returns nil.
func (r *Restart) takeRecord(name string) *Inheritance {
	left := new(Inheritance)
	if record := r.records[name]; record != nil {
		left.Record = *record
		delete(r.records, name)
	}
	return left
}

// resume has a path's saved sessions go on or, if it has none, its witnesses.
func (r *Restart) resume(p *path.Path, left *Inheritance) {
	if p.NoOut != nil {
		return
	}
	all, expected := r.saved[p.Name]
	delete(r.saved, p.Name)
	switch {
	case !expected:
		all = left.Witnesses
	case r.find != nil:
		r.resumeSurvivors(p, all, left)
		return
	default:
		r.t.Faults.Restore(p, all[0].Faults)
		r.t.Labels.add(p, all[0].InLabel, p.Name) // if the new config has changed it
	}
	for _, saved := range all {
		r.resumeOne(p, Survivor{Saved: saved}, expected, left)
	}
}

// resumeOne reports whether a session suits the config. seamless is false for a witness, which
// is announced as a new session.
func (r *Restart) resumeOne(p *path.Path, found Survivor, seamless bool, left *Inheritance) bool {
	saved := found.Saved
	s, actions := saved.Resume(r.t.env(), p)
	fits := s != nil && r.admit(s)
	if !fits {
		r.t.SampledLog.Warn("a session does not suit the config any more, and was not resumed", zap.String("name", p.Name))
		return false
	}
	how := launch{from: &saved.Status, actions: actions}
	if found.Down != nil {
		how.from = downStatus(s, *found.Down)
	} else if seamless && saved.AwaitsLabels { // it cannot hear its egress yet
		how.from, r.awaitingLabels = r.untilHoldEnds(saved.Status), append(r.awaitingLabels, &saved.Status)
	}
	if seamless && left.fromPlaceholder && len(left.Failures) > 0 && s.IsOwn() { // LDP was late
		how.told = left.Failures[0].Memory(r.t.env())
	} else if seamless {
		how.told = s.Health.Memory
	}
	e := r.t.launch(s, how)
	if saved.Link != "" {
		r.t.Forwarding.noteArrival(e, saved.Link, saved.Labelled)
	}
	r.restoreReversePath(e, saved.Via)
	if found.Down != nil && e.Admin == session.Enabled {
		r.reportFailure(e, how.from)
	}
	return true
}

// admit reports whether a saved session's discriminator is free, and takes an egress's share of the limits.
func (r *Restart) admit(s *session.Session) bool {
	t := r.t
	if old := t.byLocal[s.Local]; old != nil && old.ended {
		t.silence(old)
	}
	role, isEgress := s.Role.(*session.Egress)
	if t.byLocal[s.Local] != nil || isEgress && t.byEgress[role.EgressKey] != nil {
		return false
	}
	return !isEgress || t.Gate.Exchange(role.From, accept.Load{}, accept.LoadOf(&s.Terms)) == drop.None
}

func hasReversePath(s *session.Session) bool { return s.IsOwn() && s.Monitor().ReversePath != nil }

// untilHoldEnds returns a status that waits for the peer's first packet until the hold ends.
func (r *Restart) untilHoldEnds(from bfd.Status) *bfd.Status {
	interval := from.DetectTime / time.Duration(max(from.Peer.DetectMult, 1))
	from.DetectTime = max(from.DetectTime, r.holdEnds.Sub(r.t.Clock.Now()))
	from.Peer.DetectMult = uint8(min(from.DetectTime/max(interval, 1), math.MaxUint8))
	return &from
}

// LabelsCame says that LDP or the kernel has given its paths. The ingresses that waited for them get their
// usual detection time back.
func (r *Restart) LabelsCame() {
	heldBefore := r.heldBefore
	for _, usual := range r.awaitingLabels {
		r.t.Loop.UpdateAt(usual.Local, func(s *bfd.Session, now bfd.Instant) {
			if from := s.Status(); from.State == bfd.Up && from.Received == usual.Received {
				from.DetectTime, from.Peer.DetectMult = usual.DetectTime, usual.Peer.DetectMult
				s.Resume(now, &from, heldBefore)
			}
		})
		if e := r.t.byLocal[usual.Local]; e != nil {
			r.settleSoon(e)
		}
	}
	r.awaitingLabels = nil
}

// restoreReversePath has an egress keep its ingress on hold until the path that it sent on is back.
func (r *Restart) restoreReversePath(e *entry, name string) {
	via := r.t.Paths.Named(name)
	switch {
	case name != "" && via != nil && via.Out != nil:
		r.t.sendVia(e, via)
	case name != "" && r.awaitingVia != nil:
		r.awaitingVia[name] = append(r.awaitingVia[name], e)
		if left := r.holdEnds.Sub(r.t.Clock.Now()); r.find != nil { // no earlier process has asked for that
			r.t.engine.update(e, func(s *bfd.Session) { s.Hold(left) })
		}
		return
	}
	r.settleSoon(e)
}

func (r *Restart) reversePathCame(via *path.Path) {
	waiting := r.awaitingVia[via.Name]
	delete(r.awaitingVia, via.Name)
	for _, e := range waiting {
		if !e.ended {
			r.restoreReversePath(e, via.Name)
		}
	}
}

// settleSoon ends a resumed session's hold, once the process is no longer busy starting.
func (r *Restart) settleSoon(e *entry) {
	r.t.Clock.After(new(timer.Timer), session.SettleTime, func() {
		if !e.ended {
			r.syncHold(e)
			r.t.Admission.followPolicy(e)
		}
	})
}
