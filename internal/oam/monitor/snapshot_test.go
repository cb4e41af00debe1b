package monitor_test

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/test/testnode"
)

func TestSnapshotIncludesWhatHappenedWhileItYielded(t *testing.T) {
	const paths = 300
	var heads, tails []string
	for i := range paths {
		both := fmt.Sprintf("name: p%03d, fec: 'ldp:10.0.%d.%d/32'", i, i/256, i%256)
		heads = append(heads, fmt.Sprintf("%s, in: {label: %d}, out: {link: core, next_hop: %s, labels: [%[2]d]}, monitor: {interval: 1s}", both, 100+i, testnode.B))
		tails = append(tails, fmt.Sprintf("%s, in: {label: %d}, out: {link: core, next_hop: %s, labels: [%[2]d]}", both, 100+i, testnode.A))
	}
	w := testnode.NewNet(t)
	a := w.Start(testnode.A, heads...)
	w.Start(testnode.B, tails...)
	states := func(infos []status.Info) map[string]bfd.State {
		all := make(map[string]bfd.State)
		for _, info := range infos {
			all[info.Name] = info.State
		}
		return all
	}
	got := a.Agent.Sessions.SnapshotInTurns(func() { w.Run(10 * time.Second) })
	if want := states(a.Agent.Sessions.Snapshot()); len(got) != paths || want["p000"] != bfd.Up || !maps.Equal(states(got), want) {
		t.Errorf("%d sessions: %v, want %v", len(got), states(got), want)
	}
}
