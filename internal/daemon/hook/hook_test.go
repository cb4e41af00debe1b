package hook

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/event"
)

// script returns a runner of one shell script, whose $0 is a folder of its own.
func script(t *testing.T, text string, timeout time.Duration) (r *Runner, dir string, logs *observer.ObservedLogs) {
	t.Helper()
	core, logs := observer.New(zap.WarnLevel)
	dir = t.TempDir()
	r, err := New([]config.Hook{{Command: []string{"sh", "-c", text, dir}, Events: []event.Kind{event.SignalFail}, Timeout: timeout}}, "/run/x", zap.New(core))
	if err != nil {
		t.Fatal(err)
	}
	r.Start(nil, nil)
	t.Cleanup(r.Stop)
	return r, dir, logs
}

// drain waits until every event has been dealt with.
func (r *Runner) drain() { r.await(time.Minute, func(*queue) bool { return true }) }

func fail(name string, sequence int) *api.WatchResponse {
	return &api.WatchResponse{Kind: "signal-fail", Name: name, Sequence: uint64(sequence), Defects: []string{"ais", "ldi"}}
}

func read(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return string(text)
}

func TestHookGetsTheEventAsDataAndOnlyItsKinds(t *testing.T) {
	r, dir, logs := script(t, `{ printf '%s|' "$LSPOAM_NAME" "$LSPOAM_DEFECTS" "$LSPOAM_SOCKET"; cat; } >> "$0/out"`, time.Minute)
	const name = `$(touch x); "quoted"`
	r.Offer(&api.WatchResponse{Kind: "state", Name: name})
	r.Offer(fail(name, 1))
	r.drain()
	if got := read(dir, "out"); !strings.HasPrefix(got, name+`|ais,ldi|/run/x|{"sequence":"1","kind":"signal-fail"`) || strings.Count(got, "\n") != 1 || logs.Len() != 0 {
		t.Errorf("%s\n%v", got, logs.All())
	}
}

func TestStuckPathKeepsItsOrderAndItsLastEventAndDelaysNoOther(t *testing.T) {
	// The path "stuck" waits for a file that only the hook of "other" makes.
	r, dir, logs := script(t, `case $LSPOAM_NAME in other) touch "$0/go";; *) until [ -e "$0/go" ]; do sleep 0.01; done; echo $LSPOAM_SEQUENCE >> "$0/out";; esac`, time.Minute)
	const events = maxWaiting + 20
	for i := 1; i <= events; i++ {
		r.Offer(fail("stuck", i))
	}
	r.Offer(fail("other", 0))
	r.drain()
	var want string
	for i := events - maxWaiting + 1; i <= events; i++ {
		want += fmt.Sprintln(i)
	}
	got := read(dir, "out")
	if !strings.HasSuffix(got, want) || strings.Count(got, "\n")+logs.FilterMessageSnippet("too slow").Len() != events {
		t.Errorf("%q, %v", got, logs.All())
	}
}

func TestTimeLimitKillsTheHookAndItsChildren(t *testing.T) {
	r, dir, logs := script(t, `echo starting; sleep 600 > "$0/pipe" & wait`, 500*time.Millisecond)
	if err := syscall.Mkfifo(filepath.Join(dir, "pipe"), 0o600); err != nil {
		t.Fatal(err)
	}
	pipe, err := os.OpenFile(filepath.Join(dir, "pipe"), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = pipe.Close() }()
	r.Offer(fail("p", 1))
	r.drain()
	_ = pipe.SetReadDeadline(time.Now().Add(30 * time.Second))
	if _, err := pipe.Read(make([]byte, 1)); os.IsTimeout(err) {
		t.Error("the child lives on")
	}
	if logs.Len() != 1 || logs.All()[0].ContextMap()["error"] != "it was killed after 500ms" {
		t.Errorf("%v", logs.All())
	}
}

func TestFailureIsLoggedWithTheStartOfTheOutput(t *testing.T) {
	r, _, logs := script(t, `yes no | head -c 100000; exit 3`, time.Minute)
	r.Offer(fail("p", 1))
	r.drain()
	if got := logs.All()[0].ContextMap(); got["error"] != "exit status 3" || got["output"] != strings.Repeat("no\n", maxOutput)[:maxOutput] {
		t.Errorf("%v", got)
	}
}

func TestMissingProgramIsFoundAtTheStart(t *testing.T) {
	if _, err := New([]config.Hook{{Command: []string{"/no/such/program"}}}, "", zap.NewNop()); err == nil || !strings.Contains(err.Error(), "hooks[0].command") {
		t.Error(err)
	}
}
