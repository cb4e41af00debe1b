package hook

import (
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/model/event"
)

// A bench is a folder with a store, in which runners follow each other.
type bench struct {
	*Runner
	t     *testing.T
	dir   string
	store *store.Store
}

func newBench(t *testing.T) *bench {
	b := &bench{t: t, dir: t.TempDir()}
	t.Cleanup(func() {
		b.open()
		b.Stop()
		b.store.Close()
	})
	return b
}

// recorder returns a hook that adds each event to a file. If gated, it first waits for open.
func (b *bench) recorder(file string, gated bool, kinds ...event.Kind) config.Hook {
	text := `echo printed; echo "$LSPOAM_NAME:$LSPOAM_EVENT" >> "$0/$1"`
	if gated {
		text = `touch "$0/began"; [ $LSPOAM_EVENT = signal-ok ] || until [ -e "$0/open" ]; do sleep 0.05; done; ` + text
	}
	return config.Hook{Command: []string{"sh", "-c", text, b.dir, file}, Events: kinds, Timeout: time.Minute}
}

func (b *bench) open() { _ = os.WriteFile(filepath.Join(b.dir, "open"), nil, 0o600) }

func (b *bench) start(hooks ...config.Hook) {
	b.t.Helper()
	b.store.Close()
	s, records, err := store.Open(filepath.Join(b.dir, "state"))
	if err != nil {
		b.t.Fatal(err)
	}
	b.store = s
	b.Runner, err = New(hooks, "", zap.NewNop())
	if err != nil {
		b.t.Fatal(err)
	}
	b.Start(s, records)
}

// crash leaves what the last periodic write stored, and any program that runs.
func (b *bench) crash() {
	b.setPaused(true)
	b.saveLast(withoutEvents)
}

func (b *bench) offer(name string, kinds ...event.Kind) {
	for _, kind := range kinds {
		b.Offer(&api.WatchResponse{Kind: string(kind), Name: name, State: "up"})
	}
}

func (b *bench) awaitProgram() {
	b.await(time.Minute, func(q *queue) bool {
		_, err := os.Stat(filepath.Join(b.dir, "began"))
		return q.program == nil || err != nil
	})
}

func (b *bench) reconcile(sessions ...*api.WatchResponse) {
	b.t.Helper()
	select {
	case <-b.Doubts():
		b.Reconcile(1, sessions)
	default:
		b.t.Fatal("the runner does not ask for the sessions")
	}
}

func (b *bench) expect(file, want string) {
	b.t.Helper()
	b.drain()
	if got := strings.Join(strings.Fields(read(b.dir, file)), " "); got != want {
		b.t.Errorf("%s got %q, want %q", file, got, want)
	}
}

var (
	failAndOK = []event.Kind{event.SignalFail, event.SignalOK}
	working   = &api.WatchResponse{Name: "p", State: "up"}
	failed    = &api.WatchResponse{Name: "p", State: "down", SignalFail: true, Alarm: true, Defects: []string{"ldi"}}
)

func TestReloadKeepsTheOrderOfAPathsEvents(t *testing.T) {
	for name, reloads := range map[string]func(slow, other config.Hook) [][]config.Hook{
		"one more":         func(slow, other config.Hook) [][]config.Hook { return [][]config.Hook{{other, slow}} },
		"removed and back": func(slow, _ config.Hook) [][]config.Hook { return [][]config.Hook{nil, {slow}} },
		"another timeout":  func(slow, _ config.Hook) [][]config.Hook { slow.Timeout++; return [][]config.Hook{{slow}} },
		"split in two": func(slow, _ config.Hook) [][]config.Hook {
			ok := slow
			slow.Events, ok.Events = failAndOK[:1], failAndOK[1:]
			return [][]config.Hook{{ok, slow}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			slow := b.recorder("out", true, failAndOK...)
			b.start(slow)
			b.offer("p", event.SignalFail)
			for _, hooks := range reloads(slow, b.recorder("other", false, failAndOK...)) {
				b.Configure(hooks)
			}
			b.offer("p", event.SignalOK)
			time.Sleep(100 * time.Millisecond) // for signal-ok to overtake, if it can
			b.open()
			b.expect("out", "p:signal-fail p:signal-ok")
		})
	}
}

func TestRemovedHookGetsWhatWaitsAndNothingMore(t *testing.T) {
	b := newBench(t)
	b.start(b.recorder("out", true, failAndOK...))
	b.offer("p", event.SignalFail, event.SignalOK)
	b.Configure(nil)
	b.offer("p", event.SignalFail)
	b.open()
	b.expect("out", "p:signal-fail p:signal-ok")
	if len(b.hooks) != 0 {
		t.Error("the hook is still kept")
	}
}

func TestHookThatHangsDelaysNoOther(t *testing.T) {
	b := newBench(t)
	hung := config.Hook{Command: []string{"sleep", "600"}, Events: failAndOK, Timeout: time.Hour}
	b.start(hung, b.recorder("out", false, failAndOK...))
	for i := range 100 {
		b.offer(fmt.Sprint(i), event.SignalFail)
	}
	count := func() int { return strings.Count(read(b.dir, "out"), "\n") }
	for end := time.Now().Add(time.Minute); count() < 100; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("%d of 100 events came", count())
		}
	}
}

func TestProgramThatIsKilledForARestartGetsItsEventAgain(t *testing.T) {
	b := newBench(t)
	hook := b.recorder("out", true, failAndOK...)
	b.start(hook)
	b.offer("p", event.SignalFail, event.SignalOK)
	b.HandOver(false)
	b.open()
	b.start(hook)
	b.offer("p", event.SignalFail)
	b.expect("out", "p:signal-fail p:signal-ok p:signal-fail")
}

func TestProgramThatOutlivesACrashIsNotOvertaken(t *testing.T) {
	b := newBench(t)
	hook := b.recorder("out", true, failAndOK...)
	b.start(hook)
	b.offer("p", event.SignalFail)
	b.awaitProgram()
	b.crash()
	b.start(hook)
	b.offer("p", event.SignalOK)
	time.Sleep(100 * time.Millisecond) // for signal-ok to overtake, if it can
	b.open()
	b.expect("out", "p:signal-fail p:signal-ok")
}

func TestHookIsToldTheStateAfterEventsWereLost(t *testing.T) {
	alarms := []event.Kind{event.Alarm, event.AlarmCleared}
	all := slices.Concat(failAndOK, alarms, []event.Kind{event.Removed})
	failure := []event.Kind{event.SignalFail, event.Alarm}
	type sessions = []*api.WatchResponse
	for _, c := range []struct {
		name        string
		wants, told []event.Kind
		now         sessions
		want        string
	}{
		{"mended", all, failure, sessions{working}, "p:signal-ok p:alarm-cleared"},
		{"still failed", all, failure, sessions{failed}, ""},
		{"still working", all, failAndOK, sessions{working}, ""},
		{"failed", all, []event.Kind{event.SignalOK, event.AlarmCleared}, sessions{failed}, "p:signal-fail p:alarm"},
		{"gone", all, failure, nil, "p:alarm-cleared p:removed"},
		{"gone is not mended", failAndOK, failure, nil, ""},
		{"gone after a stop", alarms, []event.Kind{event.Alarm, event.Removed}, nil, "p:alarm-cleared"},
		{"gone and never added", []event.Kind{event.Removed}, []event.Kind{event.Added}, nil, "p:removed"},
		{"no longer up", []event.Kind{event.StateChanged}, []event.Kind{event.StateChanged}, sessions{failed}, "p:state"},
		{"one of two failed", failAndOK, failAndOK, sessions{failed, working}, "p:signal-ok p:signal-fail"},
	} {
		for how, lose := range map[string]func(*bench, config.Hook){
			"crash":    func(b *bench, h config.Hook) { b.crash(); b.start(h) },
			"overflow": func(b *bench, _ config.Hook) { b.Missed() },
		} {
			t.Run(c.name+"/"+how, func(t *testing.T) {
				b := newBench(t)
				hook := b.recorder("out", false, c.wants...)
				b.start(hook)
				b.offer("p", c.told...)
				b.drain()
				_ = os.Remove(filepath.Join(b.dir, "out"))
				lose(b, hook)
				b.Settle()
				b.reconcile(c.now...)
				b.expect("out", c.want)
				b.Missed()
				b.reconcile(c.now...)
				b.expect("out", c.want) // once is enough
			})
		}
	}
}

func TestPlannedRestartAddsNoEventOfItsOwn(t *testing.T) {
	b := newBench(t)
	hook := b.recorder("out", false, failAndOK...)
	b.start(hook)
	b.offer("p", event.SignalFail, event.SignalOK) // of two sessions
	b.HandOver(false)
	b.start(hook, b.recorder("new", false, failAndOK...))
	b.Settle()
	b.reconcile(failed, working)
	b.expect("out", "p:signal-fail p:signal-ok")
	b.expect("new", "")
}

func TestFullQueueOfAPathKeepsTheLastEventOnEachTopic(t *testing.T) {
	b := newBench(t)
	b.start(b.recorder("out", false, event.SignalFail, event.StateChanged))
	b.setPaused(true)
	b.offer("p", event.SignalFail)
	b.offer("p", slices.Repeat([]event.Kind{event.StateChanged}, 2*maxWaiting)...)
	b.setPaused(false)
	b.expect("out", "p:signal-fail"+strings.Repeat(" p:state", maxWaiting-1))
}

func TestFullHookTakesNoMoreAndIsToldTheStateWhenItHasRoom(t *testing.T) {
	b := newBench(t)
	hook := b.recorder("out", false, failAndOK...)
	b.start(hook)
	b.setPaused(true)
	for i := range maxQueued {
		b.offer(fmt.Sprint(i), event.SignalOK)
	}
	b.offer("p", event.SignalFail)
	h := b.hooks[idOf(hook.Command)]
	if h.waiting != maxQueued || len(b.Doubts()) != 0 {
		t.Fatalf("%d events wait, with %d calls for the sessions", h.waiting, len(b.Doubts()))
	}
	b.mu.Lock()
	for len(h.ready) > 0 { // to run so many programs would take minutes
		q, _ := h.next()
		h.finish(q, true)
	}
	clear(h.told)
	b.mu.Unlock()
	b.setPaused(false)
	b.reconcile(failed)
	b.expect("out", "p:signal-fail")
}

func TestRemovedPathsAreForgotten(t *testing.T) {
	b := newBench(t)
	hook := b.recorder("out", false, failAndOK...)
	b.start(hook)
	b.offer("p", event.Added, event.SignalFail, event.Removed)
	b.expect("out", "p:signal-fail")
	if told := b.hooks[idOf(hook.Command)].told; len(told) != 0 {
		t.Error(told)
	}
}

func TestProgramStartsWithNoSignalIgnoredOrBlocked(t *testing.T) {
	signal.Ignore(syscall.SIGPIPE, syscall.SIGUSR2)
	catchIgnoredSignals()
	started := make(chan *program)
	go func() {
		lockThreadWithBlocked(t, unix.SIGUSR1)
		p, err := startProgram([]string{"grep", "^Sig[BI]", "/proc/self/status"}, nil, &call{event: working, timeout: time.Minute})
		if err != nil {
			t.Error(err)
		}
		started <- p
	}()
	p := <-started
	if p == nil {
		return
	}
	const want = "SigBlk:\t0000000000000000\nSigIgn:\t0000000000000000\n"
	if err := p.wait(t.Context()); err != nil || string(p.output) != want {
		t.Errorf("%v\n%s", err, p.output)
	}
}

// lockThreadWithBlocked never unlocks, so the thread ends with the goroutine.
func lockThreadWithBlocked(t *testing.T, s syscall.Signal) {
	runtime.LockOSThread()
	var set unix.Sigset_t
	set.Val[0] = 1 << (s - 1)
	if err := unix.PthreadSigmask(unix.SIG_BLOCK, &set, nil); err != nil {
		t.Error(err)
	}
}
