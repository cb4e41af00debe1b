package loop

import "github.com/lspoam/lspoam/bfd"

// downQueue holds the Downs of as many members as the protection groups can have.
const downQueue = 1 << 15

// A Down says how often the session with that Transport.Serial has left Up.
type Down struct {
	Serial uint64
	Count  uint32
}

// Downs delivers each session that has left Up, at once and apart from Changes. It is for a reader
// that must not wait for the agent. One that does not fit is left to Changes.
func (l *Loop) Downs() <-chan Down { return l.downs }

// ReportDowns switches Downs on or off.
func (l *Loop) ReportDowns(on bool) { l.post(func() { l.reportsDowns = on }) }

// reportDown is for a session that is being reported, and for one that sends while it is Down. The
// second covers a report that waits behind others.
func (l *Loop) reportDown(e *entry) {
	if !l.reportsDowns || e.State() != bfd.Down {
		return
	}
	select {
	case l.downs <- Down{e.Data.Serial, e.Status().Downs}:
	default:
	}
}
