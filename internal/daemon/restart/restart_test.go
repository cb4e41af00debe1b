package restart_test

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/daemon/restart"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/test/testnode"
)

const hold = 10 * time.Second

// startPair returns the ends of a session that is Up. The ingress has a store in dir.
func startPair(t *testing.T, dir string) (w *testnode.Net, a, b *testnode.Node) {
	w = testnode.NewNet(t)
	b = w.Start(testnode.B, testnode.Tail)
	a = w.Open(w.Config(testnode.A, testnode.Monitored)).Restore(dir)
	w.Run(5 * time.Second)
	return w, a, b
}

func TestSessionResumesOnlyWithinTheHoldAndOnTheSameBoot(t *testing.T) {
	for _, row := range []struct {
		gap     time.Duration
		boot    string
		resumes bool
	}{{hold - time.Second, "", true}, {hold, "", false}, {0, "another", false}} {
		dir := t.TempDir()
		w, a, _ := startPair(t, dir)
		h, err := restart.HandOver(t.Context(), a, a.Agent, a.Store, hold, hold)
		if err != nil || h != (restart.Handed{Sessions: 1, Up: 1, Hold: hold}) {
			t.Fatal(h, err)
		}
		a.Store.Close()
		next := w.Open(w.Config(testnode.A, testnode.Monitored))
		w.Run(row.gap)
		next.Boot = row.boot
		next.Restore(dir)
		if state := next.Session().State; state == bfd.Up != row.resumes || next.Store.Has(store.Handover, "") {
			t.Errorf("%+v: the session is %v; the record stays: %v", row, state, next.Store.Has(store.Handover, ""))
		}
	}
}

func TestRestartThatCannotBeStoredLeavesTheSessionAsItWas(t *testing.T) {
	dir := t.TempDir()
	w, a, b := startPair(t, dir)
	before := b.Session()
	if err := os.RemoveAll(dir); err != nil {
		t.Fatal(err)
	}
	for s, want := range map[*store.Store]error{nil: restart.ErrNoStore, a.Store: store.ErrWrite} {
		_, err := restart.HandOver(t.Context(), a, a.Agent, s, hold, hold)
		w.Run(2 * hold)
		if after := b.Session(); !errors.Is(err, want) || after.State != bfd.Up || after.Downs != 0 || after.DetectTime != before.DetectTime {
			t.Errorf("%v; the peer has %+v, and had %+v", err, after.Status, before.Status)
		}
	}
}
