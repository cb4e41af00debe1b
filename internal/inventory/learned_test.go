package inventory

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
)

func TestWatchedFECStaysWhileLDPHasNoNextHop(t *testing.T) {
	now, fec := time.Unix(100, 0), fecOf("192.0.2.2/32")
	node := anyNode()
	node.LDP = &config.LDP{Watch: config.Watch{Prefixes: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}}}
	watched, withdrawn := lsp("a", 100, monitored, from(config.LDPSource)), Unlabelled(config.LDPSource, "a", fec, &path.Monitor{}, time.Unix(1, 0))
	for _, c := range []struct {
		name                string
		running             *path.Path
		listed              map[string]*path.Path
		want                string
		withdraws, inherits bool
	}{
		{name: "last next hop goes", running: watched, want: "replace a", withdraws: true},
		{name: "no label since the start", running: Unlabelled(config.LDPSource, "a", fec, &path.Monitor{}, time.Time{}), want: "replace a", withdraws: true},
		{name: "still withdrawn", running: withdrawn},
		{name: "not watched", running: lsp("a", 100, from(config.LDPSource)), want: "remove a"},
		{name: "other next hop", running: watched, listed: named(lsp("b", 100, monitored)), want: "remove a, add b"},
		{name: "comes back", running: withdrawn, listed: named(lsp("a", 100, monitored)), want: "replace a"},
		{name: "comes back by another next hop", running: withdrawn, listed: named(lsp("b", 100, monitored)), want: "remove a, add b", inherits: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			running := tableOf(c.running)
			d := Plan(running, node, FromLearned(running, node.Config, config.LDPSource, c.listed, now))
			expect(t, d, c.want)
			withdraws := slices.ContainsFunc(d.Steps, func(s Step) bool { return s.New != nil && s.New.IsWithdrawn() && s.New.NoOut.Withdrawn.Equal(now) })
			inherits := slices.ContainsFunc(d.Steps, func(s Step) bool { return s.Heir == c.running })
			if withdraws != c.withdraws || inherits != c.inherits {
				t.Errorf("withdrawn now: %v; failure taken over: %v", withdraws, inherits)
			}
		})
	}
	expect(t, Plan(tableOf(withdrawn), node, Forgetting(node.Config, withdrawn)), "remove a")
}
