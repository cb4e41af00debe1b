package status

import (
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/event"
)

// An Event is something that happened to a session, or to a protection group.
type Event struct {
	Time     time.Time
	Node     string
	Kind     event.Kind
	Previous bfd.State
	Session  Info // as it is afterwards, without its Details
	// Group is nil unless the event is of a group. It then has no Session.
	Group *GroupEvent
}

func (e *Event) level() zapcore.Level {
	switch s := &e.Session; e.Kind {
	case event.FellBack, event.Refused, event.Alarm, event.ThresholdCrossed, event.Located:
		return zap.WarnLevel
	case event.Added, event.Agreed, event.SignalFail, event.SignalOK:
		return zap.DebugLevel
	case event.StateChanged, event.DefectsChanged:
		if s.Defects != 0 && !s.Defects.Suppressed() && (e.Previous == bfd.Up || e.Kind == event.DefectsChanged) {
			return zap.WarnLevel
		}
		if e.Kind == event.StateChanged && e.Previous != bfd.Up && s.State != bfd.Up {
			return zap.DebugLevel
		}
	}
	return zap.InfoLevel
}

// Log writes the event as a line of the log.
func (e *Event) Log(log *zap.Logger) {
	if e.Group != nil {
		e.logGroup(log)
		return
	}
	s := &e.Session
	if entry := log.Check(e.level(), "session"); entry != nil {
		fields := []zap.Field{
			zap.String("event", string(e.Kind)), zap.String("name", s.Name), zap.String("role", string(s.Role)),
			zap.Stringer("state", s.State), zap.Stringer("bootstrap", s.Dialect), zap.Uint32("discriminator", uint32(s.Local)),
			zap.Strings("defects", s.Defects.Names()), zap.Bool("signal_fail", s.SignalFail), zap.Bool("alarm", s.Alarm),
		}
		if s.Reason != "" {
			fields = append(fields, zap.String("reason", s.Reason))
		}
		entry.Write(fields...)
	}
}
