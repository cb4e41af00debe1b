package daemon

import (
	"context"
	"time"

	"github.com/lspoam/lspoam/internal/daemon/apijson"
	"github.com/lspoam/lspoam/internal/daemon/control"
	"github.com/lspoam/lspoam/internal/daemon/journal"
)

// newRecorder returns nil for a node without a state_dir.
func (d *Daemon) newRecorder(ctx context.Context) *journal.Recorder {
	if d.store == nil {
		return nil
	}
	return journal.NewRecorder(journal.Options{
		StateDir: d.node.Config().StateDir, Feed: &d.node.Events, Log: d.Log,
		Limit:  func() int64 { return d.node.Config().HistorySize },
		Encode: func(e *journal.Event) ([]byte, error) { return apijson.Marshal(control.Event(e)) },
		Snapshot: func() (s *journal.Snapshot) {
			_ = d.node.Agent.Do(ctx, func() { // it fails only if the node has stopped
				s = &journal.Snapshot{Sessions: d.node.Agent.Snapshot()}
				s.Time, s.After = time.Now(), d.node.Events.Last()
			})
			return s
		},
	})
}
