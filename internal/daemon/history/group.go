package history

import (
	"github.com/lspoam/lspoam/internal/daemon/journal"
)

// maxGroupEvents bounds a history's memory and its answer.
const maxGroupEvents = 10_000

// GroupEvents are the switches and alarms of protection groups within a period.
type GroupEvents struct {
	// Latest has at most maxGroupEvents, the oldest first. Count counts them all.
	Latest []journal.Record
	Count  int
}

func (g *GroupEvents) add(r *journal.Record) {
	if len(g.Latest) == maxGroupEvents {
		g.Latest = g.Latest[1:]
	}
	g.Latest, g.Count = append(g.Latest, *r), g.Count+1
}
