// Package store keeps records in a folder, one file each, so that they outlast the daemon.
//
// A file is written whole and then renamed, so a crash or a full disk leaves the old one.
// Each has a checksum, so damage to any byte is found. The file named format holds the
// version of the layout and of all that the records hold.
package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"unicode/utf8"
)

// Format is the version that is written, and the newest that is read.
const Format = 1

const (
	formatFile = "format"
	unfinished = ".unfinished"
)

// A Kind is a sort of record.
type Kind string

// Kinds of record.
const (
	Path          Kind = "path"
	Source        Kind = "source"
	Maintenance   Kind = "marks"
	Discriminator Kind = "discriminator" // one that is out of service
	Handover      Kind = "handover"
	Failures      Kind = "failures"  // of a share of the paths
	Kernel        Kind = "kernel"    // what names the paths from its tables
	Hooks         Kind = "hooks"     // what they were told, and the events that wait for them
	ReflectorKeys Kind = "reflector" // the ids of the keys that S-BFD targets answer
	Groups        Kind = "protect"   // the protection groups, with their commands
)

var kinds = []Kind{Path, Source, Maintenance, Discriminator, Handover, Failures, Kernel, Hooks, ReflectorKeys, Groups}

// A Record is the content of a file.
type Record struct {
	Kind Kind            `json:"kind"`
	Name string          `json:"name"`
	Data json.RawMessage `json:"data"`
	Sum  string          `json:"sha256"`
}

func digest(parts ...[]byte) string {
	sum := sha256.Sum256(bytes.Join(parts, []byte{0}))
	return hex.EncodeToString(sum[:])
}

func (r *Record) sum() string { return digest([]byte(r.Kind), []byte(r.Name), r.Data) }

func parseRecord(text []byte) (r Record, whole bool) {
	err := json.Unmarshal(text, &r)
	return r, err == nil && r.Sum == r.sum()
}

func formatRecord(kind Kind, name string, data json.RawMessage) ([]byte, error) {
	if !utf8.ValidString(name) { // JSON would change it
		return nil, fmt.Errorf("the name %q is not UTF-8", name)
	}
	data, err := json.Marshal(data) // as it will stand in the file
	if err != nil {
		return nil, err
	}
	r := Record{Kind: kind, Name: name, Data: data}
	r.Sum = r.sum()
	text, err := json.Marshal(&r)
	return append(text, '\n'), err
}

// fileOf is safe for any name.
func fileOf(kind Kind, name string) string {
	return fmt.Sprintf("%s-%.32s.json", kind, digest([]byte(name)))
}

// A Store is a folder that this process alone has open. Nil stores nothing. Two goroutines
// may use it at once, but not for the same record.
type Store struct{ dir *os.File }

// Open makes the folder if need be, and returns all its records. If it fails, the folder is as it was.
func Open(dir string) (*Store, []Record, error) {
	s, err := lock(dir)
	if err != nil {
		return nil, nil, err
	}
	records, err := s.load()
	if err != nil {
		s.Close()
		return nil, nil, fmt.Errorf("the store in %s %w", dir, err)
	}
	return s, records, nil
}

// lock makes the folder if need be, and keeps other processes out of it.
func lock(dir string) (_ *Store, err error) {
	s := new(Store)
	if err = os.MkdirAll(dir, 0o700); err == nil {
		s.dir, err = os.Open(dir)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the state_dir: %w", err)
	}
	err = syscall.Flock(int(s.dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		err = errors.New("is in use by another daemon; stop it, or set another state_dir")
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("the store in %s %w", dir, err)
	}
	return s, nil
}

// Inspect returns the records that Open would, or why it would refuse them. It changes nothing,
// and a daemon may have the store open meanwhile.
func Inspect(dir string) ([]Record, error) {
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	found, err := read(dir)
	if err != nil {
		return nil, fmt.Errorf("the store in %s %w", dir, err)
	}
	return found.records, nil
}

func damaged(file, how string) error {
	return fmt.Errorf("is damaged, and was left as it is: %s %s; restore that file, or move it away to start without it", file, how)
}

func (s *Store) load() ([]Record, error) {
	if err := s.unpack(); err != nil {
		return nil, fmt.Errorf("cannot be put in place after its move: %w", err)
	}
	found, err := read(s.dir.Name())
	if err != nil {
		return nil, err
	}
	if found.isNew {
		w, err := s.write(formatFile, fmt.Appendln(nil, Format))
		if err == nil {
			err = w.Commit()
		}
		if err != nil {
			return nil, fmt.Errorf("cannot be made: %w", err)
		}
	}
	for _, name := range found.leftovers {
		_ = os.Remove(s.file(name)) // the next write would replace it anyway
	}
	return found.records, nil
}

// A listing is what a folder holds of a store.
type listing struct {
	isNew   bool
	records []Record
	// leftovers names the files of writes that did not finish.
	leftovers []string
}

func isRecordFile(name string) bool {
	kind, _, _ := strings.Cut(name, "-")
	return slices.Contains(kinds, Kind(kind))
}

func read(dir string) (found listing, err error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return found, fmt.Errorf("cannot be read: %w", err)
	}
	if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == copyingFolder }) {
		return found, fmt.Errorf("was being moved there when its daemon ended, and is still whole in the former state_dir; set that again, or remove %s to start empty", copyingFolder)
	}
	entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return !isRecordFile(e.Name()) })
	_, err = os.Lstat(filepath.Join(dir, formatFile))
	if errors.Is(err, fs.ErrNotExist) && len(entries) == 0 {
		return listing{isNew: true}, nil
	}
	if err := checkFormat(dir); err != nil {
		return found, err
	}
	for _, e := range entries {
		if strings.HasSuffix(e.Name(), unfinished) {
			found.leftovers = append(found.leftovers, e.Name())
			continue
		}
		text, err := os.ReadFile(filepath.Join(dir, e.Name()))
		if errors.Is(err, fs.ErrNotExist) && e.Type().IsRegular() { // a running daemon has just removed it
			continue
		} else if err != nil {
			return found, fmt.Errorf("cannot be read: %w", err)
		}
		r, whole := parseRecord(text)
		if !whole || fileOf(r.Kind, r.Name) != e.Name() {
			return found, damaged(e.Name(), "does not match its checksum")
		}
		found.records = append(found.records, r)
	}
	return found, nil
}

func checkFormat(dir string) error {
	text, err := os.ReadFile(filepath.Join(dir, formatFile))
	version, malformed := strconv.Atoi(strings.TrimSpace(string(text)))
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("cannot be read: %w", err)
	case malformed != nil || version < 1:
		return fmt.Errorf("is damaged, and was left as it is: the file %s should hold its version, such as %d", formatFile, Format)
	case version > Format:
		return fmt.Errorf("has format %d, from a newer lspoam, and was left as it is; this one reads up to %d", version, Format)
	default:
		return nil
	}
}

func (s *Store) file(name string) string { return filepath.Join(s.dir.Name(), name) }

// Has reports whether there is such a record.
func (s *Store) Has(kind Kind, name string) bool {
	if s == nil {
		return false
	}
	_, err := os.Lstat(s.file(fileOf(kind, name)))
	return err == nil
}

// Close lets another process open the store.
func (s *Store) Close() {
	if s != nil {
		_ = s.dir.Close()
	}
}

// Decode reads a record's data.
func Decode[T any](r Record) (data T, err error) {
	if err := json.Unmarshal(r.Data, &data); err != nil {
		return data, fmt.Errorf("the store's record of the %s %q cannot be read, and was left as it is: %w", r.Kind, r.Name, err)
	}
	return data, nil
}
