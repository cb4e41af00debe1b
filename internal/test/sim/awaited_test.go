package sim

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/config"
)

func TestFailedFECShowsAtOnceAfterAPlannedRestart(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{top: "ldp: {prefixes: [192.0.2.0/24]}", stored: true}, paths(egressPath))
	a.expectSet(config.LDPSource, "p+", ingressPath(""))
	w.expectUp(time.Second, a, b)
	w.carry = cutToward(b)
	w.run(10 * time.Second)

	a = a.handOver(time.Second)
	if s := a.session(); !s.Alarm || !s.SignalFail {
		t.Fatal("before LDP has spoken:", brief(a.sessions()...))
	}
	a.Agent.SetLearnedPaths(config.LDPSource, a.signalled(ingressPath("")))
	if s := a.session(); !s.Alarm || !s.SignalFail {
		t.Fatal("after LDP has spoken:", brief(a.sessions()...))
	}
	w.carry = deliver
	w.expectUp(10*time.Second, a, b)
	w.expectHealthy(a)
}
