// Package inventory decides how a node's paths change.
//
// The config file, the API, LDP and the store each state a Wish. Plan checks the paths that it
// names and those that depend on them, compares them with the paths that run, and returns a
// Diff for the agent to apply. Nothing here changes the table of running paths, and the work
// grows with the wish, not with the node.
package inventory

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/lspoam/lspoam/internal/model/path"
)

// A Wish is what one source wants changed. Paths that it does not name stay as they are.
type Wish struct {
	// paths holds copies of those that are wanted, each with its owner set.
	paths    []*path.Path
	removals []removal
	// refused holds the names that were turned down before the paths are compared.
	refused map[string]error
	// renames holds the peers that go on under a new name, and heirs the withdrawn FECs that
	// come back under one. Both are by the new name.
	renames, heirs map[string]*path.Path
}

type removal struct {
	path   *path.Path
	reason string
}

func (w *Wish) refuse(name string, err error) {
	if w.refused == nil {
		w.refused = make(map[string]error)
	}
	w.refused[name] = err
}

func (w *Wish) remove(p *path.Path, reason string) {
	w.removals = append(w.removals, removal{p, reason})
}

// ownerOf names a path's source for the operator.
func ownerOf(p *path.Path) string { return cmp.Or(p.Source, "the config") }

func withdrawnBy(p *path.Path) string { return ownerOf(p) + " withdrew its path" }

func ownedByAnother(p *path.Path) error {
	if p.Source == "" {
		return fmt.Errorf("%w named %q, from the config or AddPath; use another name", path.ErrConflict, p.Name)
	}
	return fmt.Errorf("%w named %q, from the source %q; use another name", path.ErrConflict, p.Name, p.Source)
}

// Addition is the wish of AddPath. Of a path that exists, it may change only what the
// sessions can follow in its monitor.
func Addition(running *path.Table, given *path.Path) (w Wish) {
	next, old := new(*given), running.Named(given.Name)
	if old != nil {
		next.Configured = old.Configured
		if err := checkOnlyMonitorChanges(old, next); err != nil {
			w.refuse(next.Name, err)
			return w
		}
	}
	w.paths = []*path.Path{next}
	return w
}

func checkOnlyMonitorChanges(old, next *path.Path) error {
	if old.Source != next.Source {
		return ownedByAnother(old)
	}
	rest := *next
	rest.Monitor = old.Monitor
	difference := unchangeable(old.Monitor, next.Monitor)
	if !reflect.DeepEqual(old, &rest) {
		difference = "other settings outside its monitor"
	}
	if difference != "" {
		return fmt.Errorf("%w named %q with %s; tear it down first, or use another name", path.ErrConflict, old.Name, difference)
	}
	return nil
}

// Teardown is the wish of RemovePath.
func Teardown(running *path.Table, name string) (w Wish) {
	switch p, err := running.Find(name); {
	case err != nil:
		w.refuse(name, err)
	case isLeftOver(p):
		w.remove(p, "its path was removed by teardown")
	case p.Source != "":
		w.refuse(name, fmt.Errorf("%w remove %q: it belongs to the source %q, which must withdraw it", path.ErrCannot, name, p.Source))
	default:
		w.remove(p, "its path was removed")
	}
	return w
}

// FromSource is the wish of SetPaths: those are all the paths of a source, whose name is not
// empty. A name with a nil path stays as it is.
func FromSource(running *path.Table, source string, paths map[string]*path.Path) (w Wish) {
	for _, p := range running.OfSource(source) {
		if _, stays := paths[p.Name]; !stays {
			w.remove(p, withdrawnBy(p))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(paths)) {
		switch old := running.Named(name); {
		case paths[name] == nil:
		case old != nil && old.Source != source:
			w.refuse(name, ownedByAnother(old))
		default:
			next := new(*paths[name])
			next.Source, next.Configured = source, false
			w.paths = append(w.paths, next)
		}
	}
	return w
}

// FromStore is the wish for paths that an earlier process had. Each has its source set.
// None takes the place of a path that runs, and of two with one name the first wins.
func FromStore(running *path.Table, paths []*path.Path) (w Wish) {
	taken := make(map[string]*path.Path, len(paths))
	for _, p := range paths {
		if old := cmp.Or(running.Named(p.Name), taken[p.Name]); old != nil {
			w.refuse(p.Name, ownedByAnother(old))
			continue
		}
		taken[p.Name] = p
		w.paths = append(w.paths, new(*p))
	}
	return w
}
