package store

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// storeToMove has one record, and a file in a folder.
func storeToMove(t *testing.T) (s *Store, dir string) {
	dir = t.TempDir()
	s, _, err := Open(dir)
	succeed(t, err)
	t.Cleanup(s.Close)
	succeed(t, s.Set(Path, "p", json.RawMessage(`{}`)))
	succeed(t, os.Mkdir(dir+"/more", 0o700))
	succeed(t, os.WriteFile(dir+"/more/file", []byte("text"), 0o600))
	return s, dir
}

func expectRecords(t *testing.T, dir string, want int) {
	t.Helper()
	s, records, err := Open(dir)
	succeed(t, err)
	s.Close()
	if text, err := os.ReadFile(dir + "/more/file"); len(records) != want || string(text) != "text" {
		t.Errorf("%s has %d records, want %d; the other file: %q, %v", dir, len(records), want, text, err)
	}
}

func TestMoveTakesWhatWasWrittenAfterItWasPrepared(t *testing.T) {
	for _, inside := range []bool{false, true} {
		s, from := storeToMove(t)
		to := filepath.Join(map[bool]string{false: t.TempDir(), true: from}[inside], "new")
		m, err := s.PrepareMove(to)
		succeed(t, err)
		succeed(t, s.Set(Handover, "", json.RawMessage(`{}`)))
		s.Close()
		succeed(t, m.Finish())
		expectRecords(t, to, 2)
		expectRecords(t, from, 0)
	}
}

func TestStoreStaysIfTheNewNameIsALinkToItsFolder(t *testing.T) {
	s, from := storeToMove(t)
	link := t.TempDir() + "/link"
	succeed(t, os.Symlink(from, link))
	if m, err := s.PrepareMove(link); m != nil || err != nil {
		t.Error(m, err)
	}
}

func TestMoveReplacesNothing(t *testing.T) {
	s, _ := storeToMove(t)
	other, taken := storeToMove(t)
	other.Close()
	sameName := t.TempDir()
	succeed(t, os.Mkdir(sameName+"/more", 0o700))
	for to, want := range map[string]string{taken: "holds a store already", sameName: "both folders have more"} {
		if _, err := s.PrepareMove(to); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
	expectRecords(t, taken, 1)
}

func TestDeathDuringAMoveLosesNoRecord(t *testing.T) {
	s, from := storeToMove(t)
	to := t.TempDir()
	m, err := s.PrepareMove(to)
	succeed(t, err)
	s.Close()
	succeed(t, m.copy())
	m.Abandon()
	if _, _, err := Open(to); err == nil || !strings.Contains(err.Error(), "former state_dir") {
		t.Errorf("a copy that may be partial was opened: %v", err)
	}
	expectRecords(t, from, 1)

	succeed(t, os.Rename(filepath.Join(to, copyingFolder), filepath.Join(to, copiedFolder)))
	succeed(t, os.Rename(filepath.Join(to, copiedFolder, formatFile), filepath.Join(to, formatFile)))
	expectRecords(t, to, 1)
}

func TestStoreWithAJournalCanMoveBack(t *testing.T) {
	dirs := []string{t.TempDir(), t.TempDir()}
	succeed(t, os.MkdirAll(filepath.Join(dirs[0], JournalFolder, "events"), 0o700))
	for i, dir := range dirs {
		s, _, err := Open(dir)
		succeed(t, err)
		m, err := s.PrepareMove(dirs[1-i])
		succeed(t, err)
		s.Close()
		succeed(t, m.Finish())
	}
	_, err := os.Stat(filepath.Join(dirs[0], JournalFolder, "events"))
	succeed(t, err)
}
