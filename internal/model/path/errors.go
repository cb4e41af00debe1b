package path

import (
	"errors"
	"fmt"
)

// Errors of the calls that name a path. Each starts a sentence that the caller completes.
var (
	ErrUnknown  = errors.New("there is no path")
	ErrConflict = errors.New("there is already a path")
	ErrNoOut    = errors.New("there is no outgoing side on the path")
	ErrCannot   = errors.New("cannot")
)

// Find returns the path with that name, or ErrUnknown.
func (t *Table) Find(name string) (*Path, error) {
	if p := t.byName[name]; p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("%w named %q", ErrUnknown, name)
}
