package event

// A Kind is a sort of event. docs/commands.md explains each.
type Kind string

// Kinds of event.
const (
	Added            Kind = "added"
	Agreed           Kind = "agreed"
	FellBack         Kind = "fallback"
	Refused          Kind = "refused"
	StateChanged     Kind = "state"
	DefectsChanged   Kind = "defects"
	SignalFail       Kind = "signal-fail"
	SignalOK         Kind = "signal-ok"
	Located          Kind = "located"
	Alarm            Kind = "alarm"
	AlarmCleared     Kind = "alarm-cleared"
	ThresholdCrossed Kind = "threshold-crossed"
	ThresholdCleared Kind = "threshold-cleared"
	Removed          Kind = "removed"

	// These are of a protection group.
	Switched          Kind = "switched"
	GroupAlarm        Kind = "group-alarm"
	GroupAlarmCleared Kind = "group-alarm-cleared"
)

// A gap, and the parts of a snapshot. Only a watcher gets these.
const (
	Gap           Kind = "gap"
	SnapshotBegin Kind = "snapshot-begin"
	Snapshot      Kind = "snapshot"
	GroupSnapshot Kind = "group-snapshot"
	SnapshotEnd   Kind = "snapshot-end"
)

// Kinds returns every kind of event.
func Kinds() []Kind {
	return []Kind{
		Added, Agreed, FellBack, Refused, StateChanged, DefectsChanged, SignalFail, SignalOK, Located,
		Alarm, AlarmCleared, ThresholdCrossed, ThresholdCleared, Removed, Switched, GroupAlarm, GroupAlarmCleared,
	}
}
