package bootstrap

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/lspoam/lspoam/internal/path"
)

// Errors of the calls that name a path.
var (
	ErrNoPath   = errors.New("there is no path")
	ErrConflict = errors.New("there is already a path")
	ErrNoOut    = errors.New("there is no outgoing side on the path")
)

// AddPath adds a path, and starts its session if it is monitored. It reports
// false if the very same path was there already.
func (a *Agent) AddPath(p *path.Path) (bool, error) {
	if old := a.paths.Named(p.Name); old != nil {
		if !reflect.DeepEqual(old, p) {
			return false, fmt.Errorf("%w named %q with other settings; tear it down first, or use another name", ErrConflict, p.Name)
		}
		return false, nil
	}
	a.paths.Add(p)
	a.syncLabel(p)
	if p.Out != nil {
		a.Router.Links[p.Out.Link].Link.Track(p.Out.NextHop.Addr())
	}
	if p.Monitor != nil {
		a.startIngress(p)
	}
	return true, nil
}

// RemovePath removes a path with all its sessions (RFC 7726 section 2.3).
func (a *Agent) RemovePath(name string) error {
	p, err := a.named(name)
	if err != nil {
		return err
	}
	for _, s := range slices.Clone(a.byPath[p]) {
		a.retire(s, "its path was removed")
	}
	a.paths.Remove(p)
	a.syncLabel(p)
	if p.Out != nil {
		a.Router.Links[p.Out.Link].Link.Untrack(p.Out.NextHop.Addr())
	}
	return nil
}

func (a *Agent) named(name string) (*path.Path, error) {
	if p := a.paths.Named(name); p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("%w named %q", ErrNoPath, name)
}

func (a *Agent) syncLabel(p *path.Path) {
	if p.In != nil {
		a.Loop.SetLabel(p.In.Label, a.paths.Terminates(p.In.Label))
	}
}
