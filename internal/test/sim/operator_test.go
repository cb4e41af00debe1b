package sim

import (
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

const (
	// alarmBound is from the death of a path, or the start of its session, to the alarm.
	alarmBound = 10 * time.Second
	// searchBound is how long it may take to find a branch, which has no session before.
	searchBound = 15 * time.Second
	// clearBound is from the end of the last fault until all is well.
	clearBound = 20 * time.Second
	// lockOut is how long a key's sequence numbers may be refused after a restart: two detection
	// times (RFC 5880 section 6.8.1), which a planned restart has made longer.
	lockOut = 20 * time.Second
	// lostSinkBound is two of the default verify_interval, and the tries that follow.
	lostSinkBound = 2*time.Minute + 10*time.Second
	// heldFor is how long after a planned restart a peer may still wait in silence.
	heldFor = shortRestart + 2*time.Second
)

// An operator is the oracle of what the nodes report. It knows the truth, and is told of
// each act just before it is done. Of the nodes it sees only their consoles.
type operator struct {
	w *world
	traits
	*truth
	consoles [2]console
	subjects []*subject

	handing [2]bool
	// excusedTo is, for each end, when the bound for an alarm begins at the earliest.
	excusedTo [2]time.Time
	// disturbed is the time of the latest act.
	disturbed time.Time
	// spared is set for an end whose peer has stopped on purpose, and nothing else has happened.
	spared [2]bool
	// sinkCameUp is when a sink at each end last did.
	sinkCameUp [2]time.Time
	label      label
}

// A subject is something that one end was told to watch: a path, a branch or a sink.
type subject struct {
	end int
	// covers picks its sessions. Some of them only may be its own, unless they are sure.
	covers, sure func(*status.Info) bool
	// dead says whether it must have an alarm, within bound.
	dead  func() bool
	bound time.Duration
	// anywhere lets any session at either end have the alarm.
	anywhere bool

	// Each of these is zero unless it is so.
	deadSince, failedSince, alarmSince, unexplainedSince time.Time
	// overdue says that it has had its alarm past the bound, and has been dead since.
	overdue bool
}

// A label is what A has been told by LDP.
type label struct {
	// knownSince is zero while A need not know of the path.
	knownSince time.Time
	// firstMissed and lastMissed are when LDP first said that there is none, to any process
	// and to the present one.
	firstMissed, lastMissed time.Time
	// returned is when the label last came back, and missedBefore the firstMissed that this ended.
	returned, missedBefore time.Time
	// awaitedSince is the start of a process to which LDP has not spoken yet, or zero.
	awaitedSince time.Time
}

func isOwn(s *status.Info) bool    { return s.Role != status.Egress }
func isSink(s *status.Info) bool   { return s.Mode == bfd.Sink }
func hasAlarm(s *status.Info) bool { return s.Alarm }

func isAmiss(s *status.Info) bool {
	return s.State != bfd.Up || s.Defects&^defect.Flapping != 0 || s.SignalFail || s.Alarm && !s.Defects.Has(defect.Flapping)
}

func newOperator(w *world, t traits, actual *truth) *operator {
	o := &operator{w: w, traits: t, truth: actual}
	w.onEvent, w.afterStep = o.hear, o.judge
	o.watchFrom(0)
	if t.has(bothWatch) {
		o.watchFrom(1)
	}
	for branch := 0; t.has(branched) && branch < len(fork); branch++ {
		on := func(s *status.Info) bool {
			return s.Branch != nil && hashAt(host(11), s.Branch.Destination.AsSlice())%len(fork) == branch
		}
		o.subjects = append(o.subjects, &subject{
			sure: on, covers: func(s *status.Info) bool { return s.Branch == nil || on(s) }, bound: searchBound + alarmBound,
			dead: func() bool { return o.cutBranch[branch] && o.cutFrom == [2]bool{} }, // no trace gets through a cut
		})
	}
	return o
}

func (o *operator) watchFrom(end int) {
	far := 1 - end
	own := &subject{end: end, covers: isOwn, sure: isOwn, bound: alarmBound}
	o.subjects = append(o.subjects, own)
	if !o.has(independent) {
		own.dead = func() bool { return o.cutFrom[end] || o.withdrawn }
		return
	}
	// A source knows only what its sink tells it.
	own.dead = func() bool { return o.cutFrom[end] && (own.overdue || !o.cutFrom[far] && o.ends[far] != nil) }
	o.subjects = append(o.subjects, &subject{
		end: end, anywhere: true, bound: alarmBound,
		dead: func() bool { return o.cutFrom[end] && (o.ends[far] != nil || o.has(bothWatch)) },
	})
	if o.has(provisioned) {
		o.subjects = append(o.subjects, &subject{end: end, covers: isSink, sure: isSink, bound: alarmBound, dead: func() bool { return o.cutFrom[far] }})
	}
}

func (o *operator) disturb() { o.disturbed, o.spared = o.w.now, [2]bool{} }

func (o *operator) excuse(end int, d time.Duration) {
	if until := o.w.now.Add(d); until.After(o.excusedTo[end]) {
		o.excusedTo[end] = until
	}
}

func (o *operator) networkChanged() { o.disturb() }

func (o *operator) starts(end int) {
	if o.disturbed = o.w.now; end == 0 {
		o.label.lastMissed, o.label.awaitedSince = time.Time{}, o.w.now
	}
	o.consoles[end].reset(o.handing[end])
	if o.excuse(end, 0); o.handing[end] {
		o.excuse(0, heldFor)
		o.excuse(1, heldFor)
	}
	o.handing[end] = false
}

func (o *operator) handsOver(end int) {
	o.disturb()
	o.handing[end] = true
	o.excuse(0, 2*shortRestart) // it waits for the peer, and then has no process
	o.excuse(1, 2*shortRestart)
}

func (o *operator) stops(end int) {
	working := o.seesAllWell()
	o.disturb()
	o.spared[1-end] = working && !o.has(seamless) // a reflector that stops just falls silent
	if !o.has(seamless) {
		o.excuse(1-end, adminDownGrace)
	}
}

// crashes forgets what is too young to have been stored.
func (o *operator) crashes(end int) {
	o.disturb()
	young := func(since time.Time) bool { return o.w.now.Sub(since) <= flushAfter }
	for _, s := range o.subjects {
		if s.end == end && young(s.failedSince) {
			s.failedSince = time.Time{}
		}
		if s.end == end && young(s.alarmSince) {
			s.alarmSince, s.overdue = time.Time{}, false
		}
	}
	if o.has(independent) { // it may have had the only alarm
		o.excuse(end, 0)
	}
	// The source of a sink that is lost learns of that only from its periodic pings.
	if o.has(independent) && young(o.sinkCameUp[end]) {
		o.excuse(1-end, lostSinkBound)
	}
	if end == 0 && young(o.label.returned) {
		o.label.firstMissed = o.label.missedBefore
	}
	if end == 0 && young(o.label.knownSince) {
		o.forget()
	}
}

func (o *operator) replaces() {
	o.disturb()
	grace := map[bool]time.Duration{true: adminDownGrace}[o.has(bothWatch)] // each hears the other's AdminDown
	o.excuse(0, grace)
	o.excuse(1, grace)
}

func (o *operator) ldpSpeaks() {
	l, now := &o.label, o.w.now
	o.disturbed, o.consoles[0].stale, l.awaitedSince = now, true, time.Time{}
	if !o.withdrawn {
		if !l.firstMissed.IsZero() {
			l.returned, l.missedBefore = now, l.firstMissed
		}
		if l.firstMissed, l.lastMissed = (time.Time{}), (time.Time{}); l.knownSince.IsZero() {
			l.knownSince = now
			o.excuse(0, 0)
		}
		return
	}
	mark(&l.firstMissed, true, now)
	mark(&l.lastMissed, true, now)
}

// forget is for a path from LDP that A no longer has to show.
func (o *operator) forget() {
	o.label.knownSince = time.Time{}
	s := o.subjects[0]
	*s = subject{covers: s.covers, sure: s.sure, dead: s.dead, bound: s.bound}
}

// mark keeps the time since which something is so, or zero.
func mark(since *time.Time, so bool, now time.Time) {
	if !so {
		*since = time.Time{}
	} else if since.IsZero() {
		*since = now
	}
}

func (o *operator) hear(n *simNode, e *status.Event) {
	n.events = n.events[:0]
	end, s := slices.Index(endAddresses[:], n.address), &e.Session
	if end < 0 {
		return
	}
	o.w.tellEvent(n, e)
	o.consoles[end].hear(n, e)
	if isSink(s) && e.Kind == event.SignalOK {
		o.sinkCameUp[end] = o.w.now
	}
	watched := isOwn(s) || o.has(provisioned)
	expired := end == 0 && !o.label.firstMissed.IsZero() && o.w.now.Sub(o.label.firstMissed) >= forgetAfter
	switch {
	case s.State != bfd.Up && (e.Kind == event.SignalOK || e.Kind == event.AlarmCleared && watched && !expired):
		violated("cleared without Up: %v says %s%s", n.address, e.Kind, brief(*s))
	case e.Kind == event.SignalFail && o.spared[end]:
		violated("false failure: the peer of %v was stopped on purpose%s", n.address, brief(*s))
	case e.Kind == event.Removed && expired:
		o.forget()
	}
}

// look reads both consoles, although no event has asked for it.
func (o *operator) look() {
	o.consoles[0].stale, o.consoles[1].stale = true, true
	o.judge()
}

func (o *operator) allWorks() bool {
	return o.ends[0] != nil && o.ends[1] != nil && o.cutFrom == [2]bool{} && o.cutBranch == [2]bool{} && !o.withdrawn && o.handing == [2]bool{}
}

func (o *operator) seesAllWell() bool {
	const settles = 3 * time.Second // for both ends to have noticed the latest act
	return o.allWorks() && o.w.now.Sub(o.disturbed) > settles && o.consoles[0].shows(isOwn) && !o.consoles[0].shows(isAmiss) && !o.consoles[1].shows(isAmiss)
}

func (o *operator) report() string {
	var text string
	for end, n := range o.ends {
		if n != nil {
			text += "\nat " + n.address.String() + ":" + brief(o.consoles[end].shown...)
		}
	}
	return text
}

// judge follows every step.
func (o *operator) judge() {
	for end, n := range o.ends {
		if n != nil && o.consoles[end].stale {
			o.consoles[end].refresh(n)
		}
	}
	for _, s := range o.subjects {
		mark(&s.deadSince, s.dead(), o.w.now)
		s.overdue = s.overdue && !s.deadSince.IsZero()
		if o.ends[s.end] == nil || o.has(learned) && o.label.knownSince.IsZero() {
			s.unexplainedSince = time.Time{}
			continue
		}
		if !s.anywhere {
			o.expectFailureToLast(s)
		}
		o.expectAlarm(s)
	}
	o.expectNoLabel()
	bound := clearBound
	if o.has(withKey) {
		bound += lockOut
	}
	if o.allWorks() && o.w.now.Sub(o.disturbed) > bound && !o.seesAllWell() {
		violated("not cleared: all has worked for %v%s", bound, o.report())
	}
}

// expectFailureToLast wants a subject Up or with a defect, and only Up to end its failure.
func (o *operator) expectFailureToLast(s *subject) {
	var up, unexplained bool
	var may, sure verdict
	c, now := &o.consoles[s.end], o.w.now
	for i := range c.shown {
		if x := &c.shown[i]; s.covers(x) {
			up, unexplained = up || x.State == bfd.Up, unexplained || x.State != bfd.Up && x.Defects == 0
			may = verdict{may.signalFail || x.SignalFail, may.alarm || x.Alarm}
			sure = verdict{sure.signalFail || x.SignalFail && s.sure(x), sure.alarm || x.Alarm && s.sure(x)}
			if x.Defects == 0 && (x.SignalFail || x.Alarm) {
				violated("no defect: a failure at %v has none%s", endAddresses[s.end], o.report())
			}
		}
	}
	failed, alarmed := !s.failedSince.IsZero(), !s.alarmSince.IsZero()
	if !up && (failed && !may.signalFail || alarmed && !may.alarm) {
		violated("failure forgotten: %v had signal fail %v and alarm %v, and has not been Up since%s", endAddresses[s.end], failed, alarmed, o.report())
	}
	mark(&s.failedSince, sure.signalFail || failed && may.signalFail, now)
	mark(&s.alarmSince, sure.alarm || alarmed && may.alarm, now)
	if mark(&s.unexplainedSince, unexplained, now); unexplained && now.Sub(s.unexplainedSince) > alarmBound && now.Sub(o.disturbed) > alarmBound {
		violated("no defect: a session at %v is not Up, and does not say why%s", endAddresses[s.end], o.report())
	}
}

// expectAlarm wants a dead subject to have its alarm within the bound, and to keep it.
func (o *operator) expectAlarm(s *subject) {
	if s.deadSince.IsZero() {
		return
	}
	now, far := o.w.now, 1-s.end
	due := now.Sub(s.deadSince) > s.bound && now.Sub(o.excusedTo[s.end]) > s.bound
	var alarm bool
	if s.anywhere {
		due = due && now.Sub(o.excusedTo[far]) > s.bound
		alarm = o.consoles[s.end].shows(hasAlarm) || o.ends[far] != nil && o.consoles[far].shows(hasAlarm)
	} else {
		alarm = o.consoles[s.end].shows(func(x *status.Info) bool { return x.Alarm && s.covers(x) })
	}
	switch {
	case alarm:
		s.overdue = s.overdue || due && !s.anywhere
	case s.overdue:
		violated("alarm lost: what %v watches has been dead for %v%s", endAddresses[s.end], now.Sub(s.deadSince), o.report())
	case due:
		violated("no alarm: what %v watches has been dead for %v%s", endAddresses[s.end], now.Sub(s.deadSince), o.report())
	}
}

// expectNoLabel wants a path from LDP shown, and one that is withdrawn failed until it is forgotten.
func (o *operator) expectNoLabel() {
	l, c := &o.label, &o.consoles[0]
	if o.ends[0] == nil || !o.has(learned) {
		return
	}
	withdrawn := !l.lastMissed.IsZero()
	switch {
	case withdrawn && o.w.now.Sub(l.lastMissed) > forgetAfter+time.Second && c.shows(isOwn):
		violated("not forgotten: the label has been gone for more than %v%s", forgetAfter, o.report())
	case l.knownSince.IsZero():
	case !l.awaitedSince.IsZero() && o.w.now.Sub(l.awaitedSince) < alarmBound: // only a failure must show at once
	case !c.shows(isOwn):
		violated("path lost: A no longer shows the path from LDP")
	case withdrawn && !c.shows(func(x *status.Info) bool { return x.SignalFail && slices.Contains(x.Defects.Names(), "no-label") }):
		violated("no defect: a path without a label wants no-label and a signal fail%s", o.report())
	}
}
