package integration

import (
	"bytes"
	"compress/gzip"
	"encoding/gob"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// hookedPair has n sessions from A to B. A's hook adds each event to the log. With a signal-fail, it
// first waits while there is a file of the log's name with ".gate".
func hookedPair(t *testing.T, n int, events string) (a, b *daemon, log hookLog) {
	subnet, log := loopbackSubnet(), newHookLog(t)
	ingress := fmt.Sprintf(`state_dir: state
hooks:
  - command: [sh, -c, 'while [ $LSPOAM_EVENT = signal-fail -a -e "$0.gate" ]; do sleep 0.2; done; echo printed; echo "$LSPOAM_NAME $LSPOAM_EVENT " >> "$0"', %s]
    events: [%s]
    timeout: 2m
paths:
`, log.file, events)
	egress := "paths:\n"
	for i := range n {
		path := fmt.Sprintf("  - {name: p%d, fec: 'ldp:10.0.%d.%d/32'", i, i/256, i%256)
		ingress += fmt.Sprintf("%s, out: {link: overlay, next_hop: %s2, labels: [%d]}, monitor: {interval: 200ms, multiplier: 9, locate: false}}\n", path, subnet, 100+i)
		egress += fmt.Sprintf("%s, in: {label: %d}}\n", path, 100+i)
	}
	b = startDaemon(t, nil, loopbackConfig(t, subnet+"2", egress))
	a = startDaemon(t, nil, loopbackConfig(t, subnet+"1", ingress))
	a.await(n, neverDown)
	b.await(n, neverDown)
	return a, b, log
}

func (l hookLog) awaitExactly(name string, kinds ...string) {
	l.t.Helper()
	eventually(l.t, func() error {
		got := strings.Fields(strings.Join(l.of(name), ""))
		return errIf(!slices.Equal(got, kinds), "%s got %q, want %q", name, got, kinds)
	})
}

func TestEventsThatWaitOrRunReachTheHookOnceAndInOrderThroughRestarts(t *testing.T) {
	t.Parallel()
	const n = 200
	a, b, log := hookedPair(t, n, "signal-fail, signal-ok")
	log.awaitLast(fmt.Sprint("p", n-1), "signal-ok", "")
	must(t, os.WriteFile(log.file+".gate", nil, 0o600))
	b.signal(syscall.SIGKILL)
	a.await(n, func(s session) bool { return s.SignalFail })

	a.run("restart").expect(t, 0, "the new process runs")
	a.edit("hooks:\n", "hooks:\n  - {command: ['true']}\n")
	a.run("reload").expect(t, 0, "hooks")
	b.start(t)
	a.await(n, func(s session) bool { return s.State == "up" && !s.SignalFail })
	a.run("restart").expect(t, 0, "the new process runs")

	must(t, os.Remove(log.file+".gate"))
	for i := range n {
		log.awaitExactly(fmt.Sprint("p", i), "signal-ok", "signal-fail", "signal-ok")
	}
	if strings.Contains(a.printed(), "a hook failed") {
		t.Error("a hook failed")
	}
}

func TestHookIsToldOfAnAlarmThatEndedWithACrash(t *testing.T) {
	t.Parallel()
	a, b, log := hookedPair(t, 2, "alarm, alarm-cleared, removed")
	b.signal(syscall.SIGKILL)
	log.awaitExactly("p0", "alarm")
	log.awaitExactly("p1", "alarm")
	state := filepath.Join(filepath.Dir(a.config), "state")
	eventually(t, func() error { return errIf(storedAlarmsOfHooks(state) != 2, "the hook's alarms are not stored") })
	a.signal(syscall.SIGKILL)

	// So it is when the daemon has stored the end of the failures, and the hook has yet to hear of it.
	failures, _ := filepath.Glob(state + "/failures-*.json")
	for _, file := range failures {
		must(t, os.Remove(file))
	}
	a.edit("  - {name: p1", "# - {name: p1")
	b.start(t)
	a.start(t)
	log.awaitExactly("p0", "alarm", "alarm-cleared")
	log.awaitExactly("p1", "alarm", "alarm-cleared", "removed")
}

// storedAlarmsOfHooks counts the paths whose alarm a hook has got, by the store.
func storedAlarmsOfHooks(stateDir string) (n int) {
	files, _ := filepath.Glob(stateDir + "/hooks-*.json")
	text, _ := os.ReadFile(strings.Join(files, ""))
	var record struct{ Data []byte }
	_ = json.Unmarshal(text, &record)
	r, err := gzip.NewReader(bytes.NewReader(record.Data))
	if err != nil {
		return 0
	}
	var hooks map[string]struct {
		Told map[string]struct{ Last [6]string }
	}
	_ = gob.NewDecoder(r).Decode(&hooks)
	for _, h := range hooks {
		for _, told := range h.Told {
			if slices.Contains(told.Last[:], "alarm") {
				n++
			}
		}
	}
	return n
}

func TestHooksQueueMovesWithTheStore(t *testing.T) {
	t.Parallel()
	const n = 20 // more than run at once
	a, b, log := hookedPair(t, n, "signal-fail, signal-ok")
	must(t, os.WriteFile(log.file+".gate", nil, 0o600))
	b.signal(syscall.SIGKILL)
	a.await(n, func(s session) bool { return s.SignalFail })
	a.edit("state_dir: state", "state_dir: moved")
	a.run("restart").expect(t, 0, "the new process runs")
	must(t, os.Remove(log.file+".gate"))
	for i := range n {
		log.awaitExactly(fmt.Sprint("p", i), "signal-ok", "signal-fail")
	}
}
