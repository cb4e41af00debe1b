package compat

import (
	"testing"

	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
)

func TestEventsDefectsAndDropReasonsKeepTheirNames(t *testing.T) {
	var lines []string
	for _, kind := range append(event.Kinds(), event.SnapshotBegin, event.Snapshot, event.SnapshotEnd) {
		lines = append(lines, "event "+string(kind))
	}
	for _, name := range defect.All.Names() {
		lines = append(lines, "defect "+name)
	}
	for _, reason := range drop.Reasons() {
		lines = append(lines, "drop "+reason.String())
	}
	compare(t, "names.txt", lines)
}
