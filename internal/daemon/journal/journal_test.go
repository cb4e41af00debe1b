package journal

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

const limit = 1 << 20

// A process is one run of a daemon.
type process struct {
	*Recorder
	t *testing.T
}

func start(t *testing.T, dir string, run event.Run) process {
	feed := &event.Feed[status.Event]{Run: run}
	r := NewRecorder(Options{
		StateDir: dir, Feed: feed, Log: zap.NewNop(), Limit: func() int64 { return limit },
		Encode: func(e *Event) ([]byte, error) {
			return new(Record{Time: e.Event.Time, Kind: e.Event.Kind, Cursor: e.Cursor.String(), Session: Session{Name: e.Event.Session.Name}}).line(), nil
		},
		Snapshot: func() *Snapshot {
			return &Snapshot{time.Now(), feed.Last(), []status.Info{{Name: "quiet", Status: bfd.Status{State: bfd.Up}}}}
		},
	})
	go r.Run()
	t.Cleanup(process{r, t}.stop)
	synctest.Wait()
	return process{r, t}
}

func (p process) publish(n int) {
	for range n {
		p.Feed.Publish(status.Event{Time: time.Now(), Kind: event.StateChanged, Session: status.Info{Name: "p"}})
	}
	synctest.Wait()
}

func (p process) stop() {
	p.Feed.Close(event.ErrClosed)
	<-p.stopped
}

// crash leaves the last line torn, and no mark.
func (p process) crash() {
	p.stop()
	p.rewrite(func(text []byte) []byte { return text[:len(text)-10] })
}

func (p process) rewrite(change func([]byte) []byte) {
	name := fileName(p.files.dir, p.files.number)
	text, err := os.ReadFile(name)
	if err == nil {
		err = os.WriteFile(name, change(text), 0o600)
	}
	if err != nil {
		p.t.Fatal(err)
	}
}

func (p process) journal() *Journal {
	j, err := p.Journal(p.t.Context())
	if err != nil {
		p.t.Fatal(err)
	}
	return &j
}

// story gives each record's kind, and its second after the first.
func (p process) story(j *Journal) string {
	var words []string
	var first time.Time
	for r := range j.Records(p.t.Context(), "") {
		if first.IsZero() {
			first = r.Time
		}
		words = append(words, fmt.Sprintf("%s@%.0f", strings.TrimPrefix(string(r.Kind), markPrefix), max(r.Time.Sub(first), 0).Seconds()))
	}
	return strings.Join(words, " ")
}

func (p process) expectStory(want string) {
	p.t.Helper()
	if got := p.story(p.journal()); got != want {
		p.t.Errorf("got  %s\nwant %s", got, want)
	}
}

func (p process) expectReplay(after event.Cursor, events int, whole bool) {
	p.t.Helper()
	n := 0
	got, err := p.journal().Replay(p.t.Context(), after, p.Feed.Last(), func([]byte, bool) error { n++; return nil })
	if err != nil || got != whole || n != events {
		p.t.Errorf("after %v: %d events, whole is %v: %v", after, n, got, err)
	}
}

func inVirtualTime(t *testing.T, test func(t *testing.T, dir string)) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) { test(t, dir) })
}

func TestReplayIsWholeAcrossAStopAndNotAcrossACrash(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, dir string) {
		p := start(t, dir, 1)
		p.publish(2)
		time.Sleep(5100 * time.Millisecond)
		p.crash()
		time.Sleep(5 * time.Second)
		p = start(t, dir, 2)
		p.publish(1)
		p.stop()
		p = start(t, dir, 3)
		p.publish(1)
		p.expectStory("started@0 state@0 state@0 crashed@5 started@10 state@10 stopped@10 started@10 state@10")
		p.expectReplay(event.Cursor{Run: 2}, 2, true)
		p.expectReplay(event.Cursor{Run: 2, Sequence: 1}, 1, true)
		p.expectReplay(event.Cursor{Run: 1, Sequence: 1}, 3, false)
		p.expectReplay(event.Cursor{Run: 1, Sequence: 9}, 2, false)
		p.expectReplay(event.Cursor{Run: 7, Sequence: 1}, 0, false)
		if problems := p.journal().Problems(); problems != nil {
			t.Error(problems)
		}
	})
}

func TestRotationKeepsTheSizeAndTheQuietSessions(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, dir string) {
		p := start(t, dir, 1)
		for range 30 {
			p.publish(1000)
			var total int64
			names, _ := filepath.Glob(filepath.Join(dir, Folder, "*.jsonl"))
			for _, name := range names {
				info, _ := os.Stat(name)
				total += info.Size()
			}
			if total > limit || p.last.Sequence > 20_000 && total < limit*2/3 {
				t.Fatalf("%d bytes", total)
			}
		}
		checkpoints := 0
		for r := range p.journal().Records(t.Context(), "quiet") {
			checkpoints += len(r.Sessions)
		}
		if checkpoints < fileCount-1 {
			t.Errorf("%d checkpoints", checkpoints)
		}
		p.expectReplay(event.Cursor{Run: 1, Sequence: 25_000}, 5000, true)
		if whole, _ := p.journal().Replay(t.Context(), event.Cursor{Run: 1, Sequence: 5}, p.Feed.Last(), func([]byte, bool) error { return nil }); whole {
			t.Error("it claims to have the removed events")
		}
	})
}

func TestDamageIsReportedAndSkipped(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, dir string) {
		p := start(t, dir, 1)
		p.publish(3)
		p.rewrite(func(text []byte) []byte { return bytes.Replace(text, []byte(`-2"`), []byte{0, 0, 0}, 1) })
		j := p.journal()
		if got := p.story(j); got != "started@0 state@0 damaged@0 state@0" || len(j.Problems()) != 1 {
			t.Error(got, j.Problems())
		}
		p.expectReplay(event.Cursor{Run: 1}, 2, false)
	})
}

func TestMissingFileIsReportedAsDamage(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, dir string) {
		p := start(t, dir, 1)
		p.publish(4000)
		if err := os.Remove(fileName(p.files.dir, 2)); err != nil {
			t.Fatal(err)
		}
		j := p.journal()
		if !strings.Contains(p.story(j), "damaged") || len(j.Problems()) != 1 {
			t.Error(j.Problems())
		}
	})
}

func TestJournalGoesOnOnceItsDiskWorks(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, dir string) {
		folder := filepath.Join(dir, Folder)
		if err := os.WriteFile(folder, nil, 0o600); err != nil {
			t.Fatal(err)
		}
		p := start(t, dir, 1)
		p.publish(1)
		time.Sleep(time.Hour + time.Millisecond)
		if j := p.journal(); j.Failure == nil || time.Since(j.Until) < time.Hour {
			t.Errorf("%+v", j)
		}
		if err := os.Remove(folder); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Second)
		p.publish(1)
		p.expectStory("started@0 lost@0 checkpoint@3601 state@3601")
		p.expectReplay(event.Cursor{Run: 1}, 1, false)
	})
}

func TestEarlierTimesFollowAStepOfTheClock(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, dir string) {
		p := start(t, dir, 1)
		p.stop()
		p.rewrite(func(text []byte) []byte { return bytes.ReplaceAll(text, []byte("2000-"), []byte("2040-")) })
		p = start(t, dir, 2)
		p.expectStory("started@0 stopped@0 clock-stepped@0 started@0")
		for r := range p.journal().Records(t.Context(), "") {
			if !r.Time.Equal(time.Now()) {
				t.Error(r)
			}
		}
	})
}

func TestStepOfTheClockMovesTheStartOfADefectToo(t *testing.T) {
	now := time.Now()
	r := Record{Time: now, Sessions: []Session{{Since: now}, {}}}
	if r.shift(time.Hour); !r.Sessions[0].Since.Equal(r.Time) || !r.Sessions[1].Since.IsZero() {
		t.Error(r)
	}
}

func TestTimeInWhichTheProcessWasFrozenIsMarked(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, dir string) {
		p := start(t, dir, 1)
		time.Sleep(time.Minute + time.Millisecond)
		p.Feed.Publish(status.Event{Time: time.Now().Add(time.Minute), Kind: event.StateChanged})
		p.expectStory("started@0 paused@120 state@120")
	})
}

func TestReplayIsNotWholeAcrossAProcessThatCouldNeverWrite(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, dir string) {
		p := start(t, dir, 1)
		p.stop()
		p.files.noteAlive(time.Now().Add(time.Second)) // all that such a process leaves
		time.Sleep(2 * time.Second)
		p = start(t, dir, 3)
		p.publish(1)
		p.expectReplay(event.Cursor{Run: 1}, 1, false)
	})
}

func TestPathIsFoundWhateverItsName(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, dir string) {
		p, names := start(t, dir, 1), []string{"p", "p1", `a"<b>\`, "é"}
		for _, name := range names {
			p.Feed.Publish(status.Event{Time: time.Now(), Kind: event.Added, Session: status.Info{Name: name}})
		}
		for _, name := range names {
			var got []string
			for r := range p.journal().Records(t.Context(), name) {
				got = append(got, r.Name)
			}
			if !slices.Equal(got, []string{"", name}) {
				t.Errorf("%s: %q", name, got)
			}
		}
	})
}
