package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/test/testnode"
)

func daemonIn(p *phase, o Options) *Daemon {
	o.Log = zap.NewNop()
	d := &Daemon{Options: o}
	d.phase.Store(p)
	return d
}

func TestRefusedReloadShowsInTheStatusAndLeavesTheDaemonReady(t *testing.T) {
	d := daemonIn(ready, Options{})
	if _, err := d.Reload(t.Context()); !errors.Is(err, errNoFile) || d.ConfigApplied() || d.phase.Load() != ready {
		t.Errorf("%v, applied %v", err, d.ConfigApplied())
	}
}

func TestRestartIsCalledOffIfTheNextProcessCouldNotStart(t *testing.T) {
	bad := errors.New("the config is invalid")
	d := daemonIn(ready, Options{CheckSuccessor: func(context.Context, *config.Config) (Successor, error) { return Successor{}, bad }})
	n := testnode.NewNet(t)
	running := n.Open(n.Config(testnode.A)).Restore(t.TempDir())
	d.node, d.store = running.Node, running.Store
	if _, err := d.Restart(t.Context(), false); !errors.Is(err, bad) || d.phase.Load() != ready || d.end() != stopping {
		t.Errorf("%v, ending %v", err, d.ending)
	}
}

func TestDaemonIsNotReadyWhileItStartsRestartsOrStops(t *testing.T) {
	for want, p := range map[string]*phase{"starting": starting, "restarting": restarting, "stopping": ended} {
		if err := daemonIn(p, Options{}).Ready(t.Context()); err == nil || err.Error() != want {
			t.Errorf("%v, want %s", err, want)
		}
	}
}

func TestSystemdHearsOfAStopUnlessTheNextProcessTakesOver(t *testing.T) {
	for ending, want := range map[ending]*phase{stopping: ended, leaving: ended, succeeding: restarting} {
		d := daemonIn(restarting, Options{})
		d.ending = ending
		d.end()
		if d.phase.Load() != want {
			t.Errorf("ending %d: %v", ending, d.phase.Load().notReady)
		}
	}
}

func TestLogLineListsTwentyNamesAndLeavesTheListAlone(t *testing.T) {
	names, line := slices.Repeat([]string{"p"}, 25), zapcore.NewMapObjectEncoder()
	some("added", names).AddTo(line)
	if got, want := fmt.Sprint(line.Fields["added"]), fmt.Sprint(append(slices.Repeat([]string{"p"}, 20), "and 5 more")); got != want || names[20] != "p" {
		t.Error(got, names)
	}
}

func TestIdleHeapKeepsEightMiBOfGarbageOrATenth(t *testing.T) {
	for live, want := range map[uint64]int{0: 100, 4 << 20: 100, 32 << 20: 25, 1 << 30: 10} {
		if got := idleGCPercent(live); got != want {
			t.Errorf("%d bytes: GOGC %d, want %d", live, got, want)
		}
	}
}
