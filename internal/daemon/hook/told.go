package hook

import (
	"cmp"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
)

// A topic is a set of kinds of event, of which each outdates the earlier ones. It is named for
// one of them.
type topic event.Kind

const (
	presence   = topic(event.Added)
	state      = topic(event.StateChanged)
	defects    = topic(event.DefectsChanged)
	threshold  = topic(event.ThresholdCrossed)
	signalFail = topic(event.SignalFail)
	alarm      = topic(event.Alarm)
)

// lasting holds the topics that describe a state, in the order in which a session reports them.
var lasting = [...]topic{presence, state, defects, threshold, signalFail, alarm}

func topicOf(kind event.Kind) topic {
	switch kind {
	case event.Removed:
		return presence
	case event.ThresholdCleared:
		return threshold
	case event.SignalOK:
		return signalFail
	case event.AlarmCleared:
		return alarm
	case event.GroupAlarmCleared:
		return topic(event.GroupAlarm)
	default:
		return topic(kind)
	}
}

// A value is what an event says on its topic. It is empty if there was no event.
type value string

const (
	// uncertain stands while a program runs, since a crash may cut it short.
	uncertain value = "?"
	noDefects value = "none"
)

func valueOf(e *api.WatchResponse) value {
	t := topic(e.GetKind())
	if t == topic(event.Switched) {
		return activeOf(e)
	}
	if t != state && t != defects {
		return value(e.GetKind())
	}
	_, v := describe(e, t)
	return v
}

// describe returns the kind of event that gives a session's present state on a topic, and its
// value. Both are empty for a session that has neither failed nor come Up, on the topic of signal fail.
func describe(s *api.WatchResponse, t topic) (event.Kind, value) {
	var kind event.Kind
	switch {
	case t == state:
		return event.StateChanged, value(s.GetState())
	case t == defects:
		return event.DefectsChanged, cmp.Or(value(strings.Join(s.GetDefects(), ",")), noDefects)
	case t == presence:
		kind = event.Added
	case t == threshold && slices.ContainsFunc(s.GetDefects(), isExcess):
		kind = event.ThresholdCrossed
	case t == threshold:
		kind = event.ThresholdCleared
	case t == alarm && s.GetAlarm():
		kind = event.Alarm
	case t == alarm:
		kind = event.AlarmCleared
	case t == signalFail && s.GetSignalFail():
		kind = event.SignalFail
	case t == signalFail && s.GetState() == bfd.Up.String():
		kind = event.SignalOK
	}
	return kind, value(kind)
}

var excesses = (defect.ExcessLoss | defect.ExcessDelay).Names()

func isExcess(name string) bool { return slices.Contains(excesses, name) }

// needsNoEvent reports whether a new session has that value without saying so.
func needsNoEvent(v value) bool {
	return v == noDefects || v == value(event.AlarmCleared) || v == value(event.ThresholdCleared) || v == value(bfd.Down.String())
}

// A told is what a hook last got for a path. It is stored.
type told struct {
	FEC  string
	Role string
	Last [len(lasting)]value // in the order of lasting
}

// on returns nil for a topic that is not lasting.
func (t *told) on(about topic) *value {
	if i := slices.Index(lasting[:], about); i >= 0 {
		return &t.Last[i]
	}
	return nil
}

func (t *told) mayHaveAlarm() bool {
	return *t.on(alarm) == value(event.Alarm) || *t.on(alarm) == uncertain
}

// after returns t as it is once e has said v. A removal leaves only an alarm that the hook expects
// to be cleared, since a session's successor takes that over.
func (h *hook) after(t told, e *api.WatchResponse, v value) told {
	if v == value(event.Removed) {
		var left told
		if t.mayHaveAlarm() && h.wants(event.AlarmCleared) {
			left.FEC, left.Role, *left.on(alarm) = t.FEC, t.Role, *t.on(alarm)
		}
		return left
	}
	t.FEC, t.Role = e.GetFec(), e.GetRole()
	if last := t.on(topicOf(event.Kind(e.GetKind()))); last != nil {
		*last = v
	}
	return t
}

func (h *hook) note(e *api.WatchResponse, v value) {
	if e.GetGroup() != nil {
		h.toldGroups[e.GetName()], h.unsaved = h.toldGroups[e.GetName()].after(e, v), true
		return
	}
	before := h.told[e.GetName()]
	now := h.after(before, e, v)
	if now == (told{}) {
		delete(h.told, e.GetName())
	} else {
		h.told[e.GetName()] = now
	}
	h.unsaved = h.unsaved || now != before
}

// expected returns what the hook will have been told of a path once its queue is empty.
func (h *hook) expected(path string) told {
	t := h.told[path]
	for _, c := range h.queues[subject{name: path}].undelivered() {
		t = h.after(t, c.event, valueOf(c.event))
	}
	return t
}

// A doubt says why a hook may be wrong about some paths. Each includes those before it.
type doubt uint8

const (
	noDoubt doubt = iota
	// afterRestart: no event was lost, but a session may not have been resumed.
	afterRestart
	// afterCrash: the last events of the old process were lost, but none of this one.
	afterCrash
	// afterOverflow: any event may have been lost.
	afterOverflow
)

// canReconcile waits for room in the queues, since reconcile does not heed their limit.
func (h *hook) canReconcile() bool { return h.doubt != noDoubt && h.waiting <= maxQueued/2 }

// Missed says that some events were never offered.
func (r *Runner) Missed() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, h := range r.hooks {
		h.doubt = afterOverflow
		r.advance(h)
	}
}

// Settle says that the sessions of the last process have had the time to come back. Only from now
// on is a hook told that one is gone.
func (r *Runner) Settle() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.settled = true
	for _, h := range r.hooks {
		h.doubt, h.inherited = max(h.doubt, h.inherited), noDoubt
		r.advance(h)
	}
}

// Doubts yields a value when the runner needs a call of Reconcile.
func (r *Runner) Doubts() <-chan struct{} { return r.doubts }

// Reconcile tells each hook that may have missed events how the sessions and groups differ from what
// it was told. They must be all, as they were after the last event offered, which had that number.
func (r *Runner) Reconcile(sequence uint64, snapshot []*api.WatchResponse) {
	byPath, groups := make(map[string][]*api.WatchResponse), make(map[string]*api.WatchResponse)
	for _, s := range snapshot {
		if s.GetGroup() != nil {
			groups[s.GetName()] = s
		} else {
			byPath[s.GetName()] = append(byPath[s.GetName()], s)
		}
	}
	for _, all := range byPath {
		slices.SortStableFunc(all, func(a, b *api.WatchResponse) int { return cmp.Compare(severity(a), severity(b)) })
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, h := range r.hooks {
		if !h.canReconcile() {
			continue
		}
		for _, all := range byPath {
			h.reconcile(all)
		}
		for _, g := range groups {
			h.reconcileGroup(g)
		}
		if r.settled {
			h.removeGroupsBut(groups, sequence)
			h.removeAllBut(byPath, sequence)
		} else {
			h.inherited = max(h.inherited, afterRestart)
		}
		h.doubt = noDoubt
		r.advance(h)
	}
	select {
	case <-r.doubts: // it was raised again while the sessions were fetched
	default:
	}
}

func severity(s *api.WatchResponse) (n int) {
	for _, bad := range [...]bool{s.GetSignalFail(), s.GetAlarm(), s.GetState() != bfd.Up.String(), len(s.GetDefects()) > 0} {
		n *= 2
		if bad {
			n++
		}
	}
	return n
}

// reconcile takes the sessions of one path, the worst last. That one stands for the path. Where
// the hook was told otherwise, it gets an event for each of them.
func (h *hook) reconcile(sessions []*api.WatchResponse) {
	worst := sessions[len(sessions)-1]
	expected := h.expected(worst.GetName())
	for i, about := range lasting {
		last := expected.Last[i]
		agrees := func(s *api.WatchResponse) bool {
			_, v := describe(s, about)
			return v == last || last == "" && needsNoEvent(v)
		}
		standsFor := worst
		if about == alarm { // an alarm stands while any session has one
			standsFor = sessions[max(slices.IndexFunc(sessions, (*api.WatchResponse).GetAlarm), 0)]
		}
		if agrees(standsFor) || h.doubt < afterOverflow && last == "" || h.doubt == afterRestart && slices.ContainsFunc(sessions, agrees) {
			continue
		}
		for _, s := range sessions {
			if s != standsFor {
				h.tell(s, about)
			}
		}
		h.tell(standsFor, about)
	}
}

func (h *hook) tell(s *api.WatchResponse, about topic) {
	kind, _ := describe(s, about)
	if kind != "" {
		e := proto.CloneOf(s)
		e.Kind = string(kind)
		h.offer(e)
	}
}

// removeAllBut gives each path that the hook knows, and that has no session, the events of a removal.
func (h *hook) removeAllBut(present map[string][]*api.WatchResponse, sequence uint64) {
	gone := make(map[string]told)
	check := func(path string) {
		if present[path] == nil {
			gone[path] = h.expected(path)
		}
	}
	for path := range h.told {
		check(path)
	}
	for about := range h.queues {
		if !about.isGroup {
			check(about.name)
		}
	}
	for path, t := range gone {
		tell := func(kind event.Kind) {
			h.offer(&api.WatchResponse{
				Sequence: sequence, Time: timestamppb.Now(), Kind: string(kind), Name: path, Fec: t.FEC, Role: t.Role,
				State: bfd.AdminDown.String(), Reason: "the path has no session any more",
			})
		}
		if t.mayHaveAlarm() {
			tell(event.AlarmCleared)
		}
		if t != (told{}) {
			tell(event.Removed)
		}
	}
}
