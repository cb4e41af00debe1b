package persist

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/session"
)

func openFailures(t *testing.T) (*Failures, string) {
	dir := t.TempDir()
	s, _, err := store.Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return newFailures(s, zap.NewNop()), dir
}

func expectFiles(t *testing.T, f *Failures, dir string, want int) {
	t.Helper()
	err := f.Flush()
	if files, _ := filepath.Glob(dir + "/failures-*.json"); err != nil || len(files) != want {
		t.Fatalf("%d files, want %d: %v", len(files), want, err)
	}
}

func TestAnyNumberOfFailuresTakesAFewFilesAndLeavesNone(t *testing.T) {
	f, dir := openFailures(t)
	for i := range 5000 {
		f.set(fmt.Sprint("p", i), &session.Record{ServerFailed: true})
	}
	expectFiles(t, f, dir, shardCount)
	for i := range 5000 {
		f.set(fmt.Sprint("p", i), nil)
	}
	expectFiles(t, f, dir, 0)
}

func TestFailureThatCannotBeStoredIsStoredLater(t *testing.T) {
	f, dir := openFailures(t)
	f.set("p", &session.Record{ServerFailed: true})
	if err := os.Rename(dir, dir+"-away"); err != nil {
		t.Fatal(err)
	}
	if err := f.Flush(); !errors.Is(err, store.ErrWrite) {
		t.Errorf("with no folder: %v", err)
	}
	if err := os.Rename(dir+"-away", dir); err != nil {
		t.Fatal(err)
	}
	expectFiles(t, f, dir, 1)
}

func TestShardWithRunningSessionsIsPlainJSONAndReusesWhatIsUnchanged(t *testing.T) {
	f, _ := openFailures(t)
	running := func(fec string) *session.Record { return &session.Record{Running: []*session.Saved{{FEC: fec}}} }
	records := shard{`a"<`: running("one"), "b": {ServerFailed: true}, "c": running("two")}
	if _, err := f.encode(0, records); err != nil {
		t.Fatal(err)
	}
	kept := records[`a"<`]
	before := f.encoded[0][kept]
	records["c"] = running("three")
	got, err := f.encode(0, records)
	if want, _ := json.Marshal(records); err != nil || string(got) != string(want) {
		t.Errorf("%v\n got %s\nwant %s", err, got, want)
	}
	if len(f.encoded[0]) != 2 || &f.encoded[0][kept][0] != &before[0] {
		t.Errorf("%d records are kept, or the unchanged one was encoded again", len(f.encoded[0]))
	}
}
