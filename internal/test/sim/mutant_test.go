package sim

import (
	"encoding/json"
	"errors"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

var mutate = flag.Bool("mutate", false, "build the simulation with each of some faults, and want it to fail")

// Without -mutate it only makes sure that each fault can still be put in.
func TestSimulationCatchesEachMutant(t *testing.T) {
	for _, m := range []struct{ file, old, next, caught string }{
		{"bfd/timing.go", "s.heardAt.Add(s.detectTime)", "s.heardAt.Add(s.detectTime * 4 / 3)", "missed failure"},
		{"bfd/timing.go", "min(s.txInForce, want.DesiredMinTx), max(s.rxInForce, want.RequiredMinRx)", "4*want.DesiredMinTx, want.RequiredMinRx", "false Down"},
		{"bfd/session.go", "s.out.finalOwed || p.Flags&Poll != 0", "false", "disagreement"},
		{"bfd/session.go", "s.misconnectedUntil = Never\n", "s.misconnectedUntil = now.Add(time.Hour)\n", "not converged"},
		{"internal/oam/monitor/lifetime.go", "t.Echo.Release(role.Handle)", "", "leak"},
		{"internal/defect/evaluate.go", "case e.Phase == Working && f.peerHasStopped():", "case f.peerHasStopped():\ne.Lasting, e.Signal, e.Alarm = 0, SignalOK, false\ne.enter(PeerStopped)\ncase false:", "cleared without Up"},
		{"internal/defect/evaluate.go", "e.enter(PeerStopped)", "e.enter(Failed)\ne.Lasting |= LossOfContinuity", "false failure"},
		{"internal/defect/evaluate.go", "alarming = explaining | NotEstablished |", "alarming = explaining |", "no alarm"},
		{"internal/daemon/persist/failures.go", "sessions.Restart.Inherit(all)", "", "failure forgotten"},
		{"internal/oam/monitor/defects.go", "t.publish(event.AlarmCleared, e, \"\")", "", "events disagree"},
		{"internal/oam/status/totals.go", "t.Alarms++", "t.Alarms = 1", "metrics disagree"},
		{"internal/oam/monitor/members.go", "return protect.Failed", "return protect.Usable", "traffic lost"},
		{"internal/oam/protector/announce.go", "again := s.Again", "again := time.Time{}", "not reverted"},
		{"internal/daemon/persist/protect.go", "n.node.Protector.Restore(all)", "_ = all", "command ignored"},
	} {
		file, _ := filepath.Abs("../../../" + m.file)
		text, err := os.ReadFile(file)
		if strings.Count(string(text), m.old) != 1 {
			t.Fatalf("%s does not have %q once: %v", m.file, m.old, err)
		}
		if !*mutate {
			continue
		}
		dir := t.TempDir()
		overlay, _ := json.Marshal(map[string]map[string]string{"Replace": {file: dir + "/mutant.go"}})
		if err := errors.Join(os.WriteFile(dir+"/mutant.go", []byte(strings.Replace(string(text), m.old, m.next, 1)), 0o600), os.WriteFile(dir+"/overlay", overlay, 0o600)); err != nil {
			t.Fatal(err)
		}
		output, _ := exec.Command("go", "test", "-vet=off", "-overlay", dir+"/overlay", "-run", "^TestSimulation$").CombinedOutput()
		if n := strings.Count(string(output), ": "+m.caught); n == 0 {
			t.Errorf("%s was not caught as %q:\n%.1000s", m.next, m.caught, output)
		} else {
			t.Logf("%d seeds report %q", n, m.caught)
		}
	}
}
