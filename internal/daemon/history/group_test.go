package history

import (
	"testing"

	"github.com/lspoam/lspoam/internal/daemon/journal"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

func TestGroupIsNoPathAndKeepsItsLatestEventsOfThePeriod(t *testing.T) {
	const first, last = 5, maxGroupEvents + 6
	h := History{Period: Period{Start: second(first), End: second(last)}}
	at := second(0)
	for range last + 3 {
		h.Add(&journal.Record{Time: at, Kind: event.Switched, Session: journal.Session{Name: "g", Role: status.Group}})
		at = at.Add(second(1).Sub(second(0)))
	}
	if paths := h.Paths(h.End); len(paths) > 0 {
		t.Errorf("it has the path %v", paths[0].Key)
	}
	if g := h.Groups; g.Count != last-first+1 || len(g.Latest) != maxGroupEvents || !g.Latest[maxGroupEvents-1].Time.Equal(h.End) {
		t.Errorf("%d of %d", len(g.Latest), g.Count)
	}
}
