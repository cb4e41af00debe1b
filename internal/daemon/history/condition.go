package history

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/daemon/journal"
	"github.com/lspoam/lspoam/internal/defect"
)

// A Condition is how a path was for a time. A later one outweighs an earlier one in a picture.
type Condition uint8

// Conditions.
const (
	Up Condition = iota
	Maintenance
	// Unknown is also for a path with no session, or one that is starting.
	Unknown
	Down

	conditions = Down + 1
)

// conditionOf judges a session that was in the condition before.
func conditionOf(s *journal.Session, before Condition) Condition {
	defects := defect.Named(s.Defects)
	switch {
	case s.State == bfd.AdminDown.String() && !defects.Has(defect.NoLabel), defects.Has(defect.Locked | defect.LKR):
		return Maintenance
	case defects.Has(defect.RemoteAdminDown) && (!s.SignalFail || !s.Alarm):
		return Maintenance
	case s.SignalFail, defects.Has(defect.RemoteDefect | defect.NotEstablished):
		return Down
	case s.State == bfd.Up.String():
		return Up
	case before == Up, before == Down:
		return Down
	default:
		return Unknown
	}
}
