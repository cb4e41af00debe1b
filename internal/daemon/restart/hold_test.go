package restart_test

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/daemon/restart"
)

func TestHoldGrowsWithTheNode(t *testing.T) {
	for _, row := range []struct {
		trial           time.Duration
		paths, sessions int
		want            time.Duration
	}{
		{100 * time.Millisecond, 1000, 1000, hold},
		{0, 100_000, 0, 20 * time.Second},
		{8 * time.Second, 100_000, 100_000, 66 * time.Second},
		{time.Hour, 1, 1, 10 * time.Minute},
	} {
		if got := restart.HoldFor(hold, row.trial, row.paths, row.sessions); got != row.want {
			t.Errorf("%+v: %v", row, got)
		}
	}
}

// A longer wait would use up what the other peers excuse as a planned restart.
func TestLongHoldDoesNotLengthenTheWaitForASilentPeer(t *testing.T) {
	w, a, _ := startPair(t, t.TempDir())
	w.Cut = true
	const patience = 50 * time.Millisecond // less than the detection time
	h, err := restart.HandOver(t.Context(), a, a.Agent, a.Store, time.Minute, patience)
	if err != nil || h.Unconfirmed != 1 || h.Hold != time.Minute {
		t.Error(h, err)
	}
}
