package store

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func contents(t *testing.T, dir string) map[string]string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	check(t, err)
	all := make(map[string]string)
	for _, e := range entries {
		text, err := os.ReadFile(filepath.Join(dir, e.Name()))
		check(t, err)
		all[e.Name()] = string(text)
	}
	return all
}

const awkwardName = `../"a" <b>/é`

// filled returns a closed store with one record.
func filled(t *testing.T) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "new")
	s, _, err := Open(dir)
	check(t, err)
	defer s.Close()
	check(t, s.Set(Path, awkwardName, json.RawMessage(`{"fec": "<&>"}`)))
	return dir
}

func expectRefusal(t *testing.T, dir, want string) {
	t.Helper()
	before := contents(t, dir)
	if _, _, err := Open(dir); err == nil || !strings.Contains(err.Error(), want) || !maps.Equal(before, contents(t, dir)) {
		t.Fatalf("%v, want %q and no change to %q", err, want, before)
	}
}

func TestOnlyCommittedChangesLast(t *testing.T) {
	dir := filled(t)
	s, _, err := Open(dir)
	check(t, err)
	check(t, s.Set(Maintenance, "gone", json.RawMessage(`{}`)))
	check(t, s.Set(Maintenance, "gone", nil))
	_, err = s.Prepare(Path, awkwardName, json.RawMessage(`{"fec": "never committed"}`))
	check(t, err)
	s.Close()

	s, records, err := Open(dir)
	check(t, err)
	defer s.Close()
	var data struct{ FEC string }
	if len(records) != 1 || records[0].Name != awkwardName || json.Unmarshal(records[0].Data, &data) != nil || data.FEC != "<&>" || len(contents(t, dir)) != 2 {
		t.Errorf("%+v in %q", records, contents(t, dir))
	}
}

func TestDamageToAnyByteIsRefusedAndLeftAlone(t *testing.T) {
	dir := filled(t)
	file := filepath.Join(dir, fileOf(Path, awkwardName))
	good, err := os.ReadFile(file)
	check(t, err)
	for i := range len(good) - 1 {
		flipped := bytes.Clone(good)
		flipped[i] ^= 1
		for _, bad := range [][]byte{flipped, good[:i]} {
			check(t, os.WriteFile(file, bad, 0o600))
			expectRefusal(t, dir, "is damaged")
		}
	}
}

func TestNewerOrUnknownFormatIsRefusedAndLeftAlone(t *testing.T) {
	dir := filled(t)
	for text, want := range map[string]string{"2\n": "from a newer lspoam", "": "is damaged", "x": "is damaged"} {
		check(t, os.WriteFile(filepath.Join(dir, formatFile), []byte(text), 0o600))
		expectRefusal(t, dir, want)
	}
	check(t, os.Remove(filepath.Join(dir, formatFile)))
	expectRefusal(t, dir, "is damaged")
}

func TestStoreHasOneUserAtATime(t *testing.T) {
	dir := filled(t)
	s, _, err := Open(dir)
	check(t, err)
	defer s.Close()
	expectRefusal(t, dir, "in use by another daemon")
}
