package bootstrap

import (
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
)

// A Kind is a sort of event.
type Kind string

// Kinds of event.
const (
	Added          Kind = "added"
	Agreed         Kind = "agreed"
	FellBack       Kind = "fallback"
	Refused        Kind = "refused"
	StateChanged   Kind = "state"
	DefectsChanged Kind = "defects"
	Removed        Kind = "removed"
)

// An Event is something that happened to a session.
type Event struct {
	Time     time.Time
	Kind     Kind
	Previous bfd.State
	Session  Info // as it is afterwards
}

// publish tells of an event that leaves the session's state as it is.
func (a *Agent) publish(kind Kind, s *session) {
	info := a.describe(s, s.status)
	if kind == FellBack {
		info.Reason = info.Fallback.String()
	}
	a.emit(Event{Kind: kind, Previous: s.status.State, Session: info})
}

func (a *Agent) emit(e Event) {
	e.Time = a.Now()
	a.Publish(e)

	s, level := &e.Session, zap.InfoLevel
	switch {
	case e.Kind == FellBack, e.Kind == Refused, s.Defects != 0 && (e.Previous == bfd.Up || e.Kind == DefectsChanged):
		level = zap.WarnLevel
	case e.Kind == Added, e.Kind == Agreed, e.Kind == StateChanged && e.Previous != bfd.Up && s.State != bfd.Up:
		level = zap.DebugLevel
	}
	if entry := a.Log.Check(level, "session"); entry != nil {
		fields := []zap.Field{
			zap.String("event", string(e.Kind)), zap.String("name", s.Name), zap.String("role", string(s.Role)),
			zap.Stringer("state", s.State), zap.Stringer("bootstrap", s.Dialect), zap.Uint32("discriminator", uint32(s.Local)),
		}
		if s.Reason != "" {
			fields = append(fields, zap.String("reason", s.Reason))
		}
		entry.Write(fields...)
	}
}
