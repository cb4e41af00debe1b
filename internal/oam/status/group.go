package status

import (
	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/protect"
)

// Group stands for the role in an event of a protection group.
const Group Role = "group"

// A GroupEvent is the part of an Event that tells of a protection group, as it is afterwards.
type GroupEvent struct {
	*protect.Status
	PreviousActive string
	// Why gives the event's cause.
	Why string
}

func (e *Event) logGroup(log *zap.Logger) {
	g, level := e.Group, zap.WarnLevel
	if e.Kind == event.GroupAlarmCleared || e.Kind == event.Switched && g.Switches == 0 {
		level = zap.InfoLevel
	}
	log.Log(level, "protection group", zap.String("event", string(e.Kind)), zap.String("name", g.Group.Name),
		zap.String("active", g.Active), zap.String("previous_active", g.PreviousActive), zap.Bool("alarm", g.Alarm), zap.String("reason", g.Why))
}
