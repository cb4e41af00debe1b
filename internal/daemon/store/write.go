package store

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// ErrWrite is the cause of every failure to change the store.
var ErrWrite = errors.New("cannot write to the state_dir")

// A Change has taken its room on the disk, and is not yet in force. Nil changes nothing.
type Change struct {
	store   *Store
	file    string
	removes bool
}

// Prepare readies a record, or with nil data its removal.
func (s *Store) Prepare(kind Kind, name string, data json.RawMessage) (*Change, error) {
	if s == nil {
		return nil, nil
	}
	file := fileOf(kind, name)
	if data == nil {
		return &Change{store: s, file: file, removes: true}, nil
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
	if !c.removes {
		err = os.Rename(s.file(c.file+unfinished), s.file(c.file))
	} else if err = os.Remove(s.file(c.file)); errors.Is(err, fs.ErrNotExist) {
		return nil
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
