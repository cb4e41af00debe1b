package store

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// A store moves in three steps, so that one of the two folders has all of it at any time. It is
// copied into copyingFolder in the new state_dir. That is renamed to copiedFolder, which is the
// moment of the move. Its files are then put in place, which Open completes if need be.
const (
	copyingFolder = ".copying"
	copiedFolder  = ".copied"
)

// These folders of the state_dir are the daemon's own, and hold no records.
const (
	JournalFolder = "journal"
	TotalsFolder  = "totals"
)

// A Move takes a store to another folder, which it keeps locked. Nil moves nothing.
type Move struct {
	from string
	to   *Store
}

// PrepareMove shows by a trial copy that the store can move to dir. It returns nil if the store
// is there already. The caller must Finish or Abandon the move.
func (s *Store) PrepareMove(dir string) (*Move, error) {
	if sameFile(s.dir.Name(), dir) {
		return nil, nil
	}
	to, err := lock(dir)
	if err != nil {
		return nil, err
	}
	m := &Move{s.dir.Name(), to}
	err = cmp.Or(m.copy(), os.RemoveAll(to.file(copyingFolder)))
	if err != nil {
		m.Abandon()
		return nil, fmt.Errorf("cannot move the store to the state_dir %s: %w", dir, err)
	}
	return m, nil
}

func sameFile(x, y string) bool {
	infoX, errX := os.Stat(x)
	infoY, errY := os.Stat(y)
	return errX == nil && errY == nil && os.SameFile(infoX, infoY)
}

// Abandon leaves the store where it is.
func (m *Move) Abandon() {
	if m != nil {
		m.to.Close()
	}
}

// Finish moves the store, which nothing may write to any more. It then removes the records and the history from
// the old folder. Other files stay there too, since they may be the operator's.
func (m *Move) Finish() error {
	if m == nil {
		return nil
	}
	defer m.to.Close()
	err := m.copy()
	if err == nil {
		err = os.Rename(m.to.file(copyingFolder), m.to.file(copiedFolder))
	}
	if err == nil {
		err = cmp.Or(m.to.dir.Sync(), m.to.unpack())
	}
	if err != nil {
		return fmt.Errorf("cannot move the store to the state_dir %s, so it stays in %s: %w", m.to.dir.Name(), m.from, err)
	}
	// What cannot be removed is only a spare copy.
	entries, _ := os.ReadDir(m.from)
	for _, e := range entries {
		if isRecordFile(e.Name()) {
			_ = os.Remove(filepath.Join(m.from, e.Name()))
		}
	}
	for _, folder := range []string{JournalFolder, TotalsFolder} {
		if old := filepath.Join(m.from, folder); !strings.HasPrefix(m.to.dir.Name()+"/", old+"/") {
			_ = os.RemoveAll(old)
		}
	}
	_ = os.Remove(filepath.Join(m.from, formatFile))
	return nil
}

// checkRoom refuses a folder in which the move would replace a file, or mix two stores.
func (m *Move) checkRoom() error {
	entries, err := os.ReadDir(m.to.dir.Name())
	for _, e := range entries {
		name := e.Name()
		if name == formatFile || name == copiedFolder || isRecordFile(name) {
			return errors.New("it holds a store already; move that away, or choose an empty folder")
		}
		if info, err := os.Lstat(filepath.Join(m.from, name)); err == nil && m.takes(name, info.Mode()) {
			return fmt.Errorf("both folders have %s; move one away, or choose an empty folder", name)
		}
	}
	return err
}

// takes reports whether a file or folder of the old state_dir is copied.
func (m *Move) takes(name string, mode fs.FileMode) bool {
	if mode.IsDir() { // the new state_dir may be inside the old one
		return name != "lost+found" && !sameFile(filepath.Join(m.from, name), m.to.dir.Name())
	}
	return mode.IsRegular() && !strings.HasSuffix(name, unfinished)
}

// copy fills copyingFolder, and returns once that would outlast a loss of power.
func (m *Move) copy() error {
	if err := m.checkRoom(); err != nil {
		return err
	}
	into := m.to.file(copyingFolder)
	if err := os.RemoveAll(into); err != nil {
		return err
	}
	if err := m.copyFolder("", into); err != nil {
		return err
	}
	return unix.Syncfs(int(m.to.dir.Fd())) // one call, since there may be a file for each path
}

func (m *Move) copyFolder(folder, into string) error {
	entries, err := os.ReadDir(filepath.Join(m.from, folder))
	if err != nil {
		return err
	}
	if err := os.Mkdir(filepath.Join(into, folder), 0o700); err != nil {
		return err
	}
	for _, e := range entries {
		name := filepath.Join(folder, e.Name())
		switch {
		case !m.takes(name, e.Type()):
		case e.IsDir():
			err = m.copyFolder(name, into)
		default:
			err = copyFile(filepath.Join(m.from, name), filepath.Join(into, name))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func copyFile(from, to string) error {
	in, err := os.Open(from)
	if errors.Is(err, fs.ErrNotExist) { // the daemon still runs during the trial copy
		return nil
	} else if err != nil {
		return err
	}
	defer func() { _ = in.Close() }()
	out, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(out, in)
	return cmp.Or(err, out.Close())
}

// unpack puts the files of copiedFolder in place, if there is one.
func (s *Store) unpack() error {
	entries, err := os.ReadDir(s.file(copiedFolder))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	for _, e := range entries {
		if err := os.Rename(filepath.Join(s.file(copiedFolder), e.Name()), s.file(e.Name())); err != nil {
			return err
		}
	}
	return cmp.Or(os.Remove(s.file(copiedFolder)), s.dir.Sync())
}
