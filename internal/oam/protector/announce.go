package protector

import (
	"cmp"
	"time"

	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/protect"
)

// Groups describes the groups, by name. It never waits for a switch, and never delays one.
func (p *Protector) Groups() (all []*protect.Status) {
	for _, g := range *p.listed.Load() {
		all = append(all, g.status.Load())
	}
	return all
}

// announce follows a choice: it updates the group's status, its alarm and its timer.
func (p *Protector) announce(g *group, now time.Time) {
	last := g.status.Load()
	s := &protect.Status{Group: g.config, Choice: g.choice, Members: g.seen, Commands: g.commands, Problem: g.problem}
	if last == nil {
		last = &protect.Status{Choice: protect.Choice{Active: s.Active}, Since: now}
	}
	s.Switches, s.Since = last.Switches, last.Since
	// Neither a new group's way to its best member nor a takeover is a switch.
	moved := s.Active != last.Active
	if moved && !last.Fresh && (last.Active != "" || !g.wasWaiting) {
		s.Switches++
	}
	g.wasWaiting = g.inherited != nil
	if moved {
		s.Since = now
	}
	alarmAt := g.alarmAt(now)
	s.Alarm = !alarmAt.IsZero() && (last.Alarm || !now.Before(alarmAt))
	g.status.Store(s)

	again := s.Again
	if !s.Alarm && !alarmAt.IsZero() && (again.IsZero() || alarmAt.Before(again)) {
		again = alarmAt
	}
	p.timers.Stop(&g.timer)
	if !again.IsZero() {
		p.timers.Set(&g.timer, again, func() { p.touch(g) })
	}

	if moved {
		p.publish(event.Switched, s, last.Active, s.Reason)
	}
	if s.Alarm && !last.Alarm {
		p.publish(event.GroupAlarm, s, s.Active, cmp.Or(s.Problem, explainNoSpare(s)))
	} else if last.Alarm && !s.Alarm {
		p.publish(event.GroupAlarmCleared, s, s.Active, s.Reason)
	}
}

// alarmAt returns when the group's trouble is to raise an alarm, or zero if it has none.
func (g *group) alarmAt(now time.Time) time.Time {
	if g.problem == "" && protect.HasSpare(g.seen, g.commands) {
		g.troubleAt = time.Time{}
		return g.troubleAt
	}
	g.troubleAt = cmp.Or(g.troubleAt, now)
	if at := g.troubleAt.Add(defect.AlarmHoldOff); at.After(g.began.Add(startWait)) {
		return at
	}
	return g.began.Add(startWait)
}

func explainNoSpare(s *protect.Status) string {
	text := "it has no spare member"
	for _, m := range s.Members {
		if !s.Commands.Allow(m.Name) {
			text += "; " + m.Name + " is locked out"
		} else if !m.Health.Works() {
			text += "; " + m.String()
		}
	}
	return text
}

func (p *Protector) publish(kind event.Kind, s *protect.Status, previous, reason string) {
	e := status.Event{Time: p.Now(), Kind: kind, Group: &status.GroupEvent{Status: s, PreviousActive: previous, Why: reason}}
	p.Publish(e)
	e.Log(p.Log)
}
