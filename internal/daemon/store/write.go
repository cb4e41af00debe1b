package store

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
)

// ErrWrite is the cause of every failure to change the store.
var ErrWrite = errors.New("cannot write to the state_dir")

// A Change is ready on the disk, and is not yet in force. It keeps no file open. Nil changes nothing.
type Change struct {
	store   *Store
	file    string
	removes bool
}

// Prepare readies a record, or with nil data its removal. It fails if the folder cannot be
// changed, so that the caller learns this before it changes anything else.
func (s *Store) Prepare(kind Kind, name string, data json.RawMessage) (*Change, error) {
	if s == nil {
		return nil, nil
	}
	file := fileOf(kind, name)
	if data == nil {
		return s.prepareRemoval(file)
	}
	text, err := formatRecord(kind, name, data)
	if err != nil {
		return nil, err
	}
	if old, _ := os.ReadFile(s.file(file)); bytes.Equal(old, text) {
		return nil, nil
	}
	return s.write(file, text)
}

// Set is Prepare and Commit.
func (s *Store) Set(kind Kind, name string, data json.RawMessage) error {
	c, err := s.Prepare(kind, name, data)
	if err != nil {
		return err
	}
	return c.Commit()
}

// prepareRemoval tests the removal with rmdir. On a file, Linux makes the same checks as for
// unlink: a read-only mount, the folder's mode, the immutable flag. It then fails with ENOTDIR.
func (s *Store) prepareRemoval(file string) (*Change, error) {
	info, err := os.Lstat(s.file(file))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, s.failure(err)
	case info.IsDir():
		return nil, s.failure(syscall.EISDIR)
	}
	if err := syscall.Rmdir(s.file(file)); !errors.Is(err, syscall.ENOTDIR) {
		return nil, s.failure(err)
	}
	return &Change{store: s, file: file, removes: true}, nil
}

func (s *Store) write(file string, text []byte) (*Change, error) {
	c := &Change{store: s, file: file}
	f, err := os.OpenFile(s.file(file+unfinished), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err == nil {
		_, err = f.Write(text)
		err = cmp.Or(err, f.Sync(), f.Close())
	}
	if err != nil {
		c.Abandon()
		return nil, s.failure(err)
	}
	return c, nil
}

func (s *Store) failure(err error) error {
	if inPath, ok := errors.AsType[*fs.PathError](err); ok {
		err = inPath.Err
	}
	return fmt.Errorf("%w %s: %w", ErrWrite, s.dir.Name(), err)
}

// Commit returns once the change would outlast a loss of power.
func (c *Change) Commit() (err error) {
	if c == nil {
		return nil
	}
	s := c.store
	if c.removes {
		err = os.Remove(s.file(c.file))
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
	} else {
		err = os.Rename(s.file(c.file+unfinished), s.file(c.file))
	}
	if err = cmp.Or(err, s.dir.Sync()); err != nil {
		return s.failure(err)
	}
	return nil
}

// Abandon does nothing after Commit.
func (c *Change) Abandon() {
	if c != nil && !c.removes {
		_ = os.Remove(c.store.file(c.file + unfinished))
	}
}
