package monitor

import (
	"cmp"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/session"
)

// settings is the part of a session that the loop has a copy of.
type settings struct {
	session.Config
	admin   session.AdminState
	link    session.LinkState
	circuit session.Circuit
}

func settingsOf(e *entry) settings { return settings{e.Config, e.Admin, e.Link, e.Circuit} }

// update gives a session one input, and does all that follows from it.
func (t *Table) update(e *entry, input func(session.Env) session.Actions) {
	before := settingsOf(e)
	t.carryOut(e, &before, input(t.env()))
}

// carryOut acts on how a session differs from before, and on what it asked for.
func (t *Table) carryOut(e *entry, before *settings, a session.Actions) {
	if before.Flow.Via != e.Flow.Via {
		t.moveVia(e, before.Flow.Via, e.Flow.Via)
	}
	if a.End != "" {
		if a.Silently {
			t.Loop.Remove(e.Local)
		}
		t.retire(e, a.End)
		return
	}
	termsChanged := t.engine.follow(e, before, &a)
	if termsChanged {
		t.runFunctions(e)
	}
	t.defects.syncPathDown(e)
	// If a link fails under a session that is Up, the loop is about to report both.
	if before.link == e.Link || !e.IsUp() || e.Terms.Mode == bfd.Source {
		t.defects.update(e)
	}
	for _, n := range a.Notices {
		t.publishNotice(e, n)
	}
	if !e.IsOwn() && (termsChanged || before.Key != e.Key || before.Dialect != e.Dialect) {
		t.records.store(e.Path())
	}
	t.formerKeys.follow(e)
	t.records.follow(e)
	if before.Key != e.Key && before.Key != nil {
		t.Log.Info("a change of key has ended", zap.String("name", e.Path().Name), zap.String("key", path.DescribeKey(e.Key)))
	}
	t.setTimer(e, &a)
	t.branches.carryOut(e, a.Traces)
}

// runFunctions starts, changes or stops the measurements and the fault messages of a session.
func (t *Table) runFunctions(e *entry) {
	t.measurements.sync(e)
	t.Faults.Update(e.Path())
}

func (t *Table) setTimer(e *entry, a *session.Actions) {
	if a.Timer == session.KeepTimer {
		return
	}
	t.stopTimer(e)
	if a.Timer == session.StopTimer {
		return
	}
	switch role := e.Role.(type) {
	case *session.Ingress:
		t.requests.schedule(e, role, a.After)
	case *session.Egress:
		t.Clock.After(&e.timer, a.After, func() { t.Admission.expire(e, role) })
	}
}

func (t *Table) stopTimer(e *entry) {
	t.Clock.Stop(&e.timer)
	e.turn.Cancel()
	e.turn = nil
}

// TakeReport takes the loop's report of a session.
func (t *Table) TakeReport(report loop.Status) {
	e := t.byLocal[report.Local]
	switch {
	case e == nil || e.serial != report.Serial:
		return
	case report.Gone:
		t.forget(e)
		return
	case e.ended:
		return
	}
	if role, ok := e.Role.(*session.Egress); ok && role.IsTornDownBy(report.Peer) {
		t.Admission.tearDown(e)
		return
	}
	before, previous, since := settingsOf(e), e.BFD, e.Since()
	actions := e.TakeReport(t.env(), session.NewReport(&report.Status, troubleOf(&report)), report.Key, report.NextKey)
	if role, ok := e.Role.(*session.Egress); ok {
		role.AnswerOn(report.Heard)
	}
	moved := e.BFD.HasMovedFrom(&previous)
	if moved {
		t.announceMove(e, &previous, since, &report)
	}
	t.carryOut(e, &before, actions)
	if moved && e.IsUp() {
		t.runFunctions(e) // a measurement that the far end refused gets another try
	}
	t.Admission.retireOutdated(e)
}

func troubleOf(s *loop.Status) session.Trouble {
	return session.Trouble{SendErr: s.SendErr, Discard: s.Discard, Cause: s.Cause, ReceivedMEP: s.ReceivedMEP}
}

// announceMove publishes a change of state, with the defects that come with it. The session
// had been in its previous state since that time.
func (t *Table) announceMove(e *entry, previous *session.Report, since time.Time, report *loop.Status) {
	if previous.State == bfd.Up && e.IsUp() { // one report covers a Down and the next Up
		e.Health.FlapPending = true
	}
	told := t.defects.evaluate(e)
	view := t.view(e)
	view.Status, view.Trouble = report.Status, troubleOf(report)
	info := view.Info()
	transition := session.Transition{Time: info.Since, State: info.State, Diag: info.Diag, Cause: info.Reason}
	if downs := e.BFD.Downs - previous.Downs; downs > 0 {
		t.counts.Downs += uint64(downs)
		e.NoteDown(transition, since, report.Recent.Packets())
	} else {
		e.Note(transition)
	}
	t.emit(status.Event{Kind: event.StateChanged, Previous: previous.State, Session: info})
	t.defects.act(e, &told)
}

// publish tells of an event that leaves the session's state as it is. An empty reason stands
// for the session's own.
func (t *Table) publish(kind event.Kind, e *entry, reason string) {
	view := t.view(e)
	info := view.Info()
	info.Reason = cmp.Or(reason, info.Reason)
	t.emit(status.Event{Kind: kind, Previous: e.BFD.State, Session: info})
}

func (t *Table) publishNotice(e *entry, n session.Notice) {
	if role, ok := e.Role.(*session.Ingress); ok && n.Kind == event.FellBack {
		t.counts.FellBack++
		n.Reason = role.Fallback(t.Config()).String()
	}
	t.publish(n.Kind, e, n.Reason)
}

func (t *Table) emit(e status.Event) {
	e.Time = t.Clock.Now()
	if t.announced != nil {
		t.announced[e.Session.Name] = true
	}
	t.Members.Follow(e.Session.Name)
	t.Publish(e)
	e.Log(t.Log)
}
