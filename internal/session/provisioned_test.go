package session

import (
	"fmt"
	"testing"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
)

func TestMonitorGivesOneProvisionedSessionForEachMode(t *testing.T) {
	for _, c := range []struct {
		option option
		want   string
	}{
		{every(10 * ms), "0: tx 10ms, rx 10ms, remote 0; "},
		{independent, "1: tx 100ms, rx 0s, remote 0; 2: tx 1s, rx 100ms, remote 0; "}, // RFC 6428 section 3.7
		{func(m *path.Monitor) { m.Reflector = 9 }, "3: tx 100ms, rx 100ms, remote 9; "},
	} {
		p, got := lsp(c.option), ""
		for _, mode := range ProvisionedModes(p.Monitor) {
			terms := NewProvisioned(envAt(ingressAddress), flowOn(p), ingressID, mode).Terms
			got += fmt.Sprintf("%d: tx %v, rx %v, remote %d; ", terms.Mode, terms.Timers.DesiredMinTx, terms.Timers.RequiredMinRx, terms.Remote)
		}
		equal(t, "the list of sessions", got, c.want)
	}
}

func TestProvisionedSessionChangesAtOnceAndSetsNoTimer(t *testing.T) {
	env := envAt(ingressAddress)
	s := NewProvisioned(env, flowOn(lsp(keyed(key7))), ingressID, bfd.Coordinated)
	equal(t, "Up and Down", describe(reach(env, s, bfd.Up))+describe(reach(env, s, bfd.Down)), "")
	equal(t, "the same monitor", describe(s.Reconfigure(env, lsp(keyed(key7)))), "")
	a := s.Reconfigure(env, lsp(keyed(key8), every(300*ms)))
	equal(t, "a new monitor", describe(a), "agreed")
	equal(t, "the interval", s.Terms.Timers.DesiredMinTx, 300*ms)
	equal(t, "leading to the new key", a.Leads && a.NextKey == key8, true)
}
