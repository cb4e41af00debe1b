package bootstrap

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
)

// stepsBetweenPaths bounds the other work that is done after each path of an update,
// so that a flood of echo requests cannot keep the update from ending.
const stepsBetweenPaths = 16

// An Update is what SetPaths did, by the paths' names.
type Update struct {
	Added, Changed, Removed []string
	// Replaced holds those among Changed whose sessions had to start anew.
	Replaced []string
	// Refused says why. What the source had under such a name stays.
	Refused map[string]error
}

// Paths returns a copy of each path, by name. A plain IP peer is none.
func (a *Agent) Paths() []path.Path {
	var all []path.Path
	for p := range a.paths.All() {
		if p.Peer == nil {
			all = append(all, *p)
		}
	}
	slices.SortFunc(all, func(x, y path.Path) int { return strings.Compare(x.Name, y.Name) })
	return all
}

// SetPaths makes wanted all the paths of a source, whose name is not empty. A name with
// a nil path stays as it is.
//
// Between two paths the agent attends to its sessions, messages and timers, so an update
// of any size delays none of them. Other calls wait, and never see half of it.
func (a *Agent) SetPaths(source string, wanted map[string]*path.Path) Update {
	if source == config.LDPSource && a.Config.LDP != nil {
		wanted = a.withWithdrawn(wanted)
	}
	return a.setPaths(owner{source: source}, wanted)
}

// An owner is a source, or else the config.
type owner struct {
	source     string
	configured bool
}

func ownerOf(p *path.Path) owner { return owner{p.Source, p.Configured} }

func (o owner) String() string { return cmp.Or(o.source, "the config") }

func (a *Agent) setPaths(source owner, wanted map[string]*path.Path) Update {
	u := Update{Refused: make(map[string]error)}
	var withdrawn []string
	for p := range a.paths.All() {
		if _, stays := wanted[p.Name]; ownerOf(p) == source && !stays {
			withdrawn = append(withdrawn, p.Name)
		}
	}
	slices.Sort(withdrawn)

	// Removals go first, since they free labels. One path can stand in the way of another,
	// as a client does of its server's removal, so refusals are tried again while any succeeds.
	pending := slices.Concat(withdrawn, slices.Sorted(maps.Keys(wanted)))
	for before := 0; len(pending) != before; {
		before = len(pending)
		clear(u.Refused)
		pending = slices.DeleteFunc(pending, func(name string) bool {
			defer a.attend()
			err := a.setPath(source, name, wanted, &u)
			if err != nil {
				u.Refused[name] = err
			}
			return err == nil
		})
	}
	a.followReversePaths()
	return u
}

func (a *Agent) attend() {
	for range stepsBetweenPaths {
		if !a.Step() {
			return
		}
	}
}

// setPath brings one name in line with wanted, and notes in u what that took.
func (a *Agent) setPath(source owner, name string, wanted map[string]*path.Path, u *Update) error {
	note := func(list *[]string, err error) error {
		if err == nil {
			*list = append(*list, name)
		}
		return err
	}
	old := a.paths.Named(name)
	given, stays := wanted[name]
	if !stays {
		return note(&u.Removed, a.removePath(old, fmt.Sprintf("%s withdrew its path", source)))
	}
	if given == nil {
		return nil
	}
	next := new(*given)
	switch next.Source, next.Configured = source.source, source.configured; {
	case old == nil:
		return note(&u.Added, a.addPath(next))
	case ownerOf(old) != source:
		return ownedByAnother(old)
	default:
		return a.changePath(old, next, u)
	}
}

func (a *Agent) changePath(old, next *path.Path, u *Update) (err error) {
	switch {
	case reflect.DeepEqual(old, next):
		a.dropRefusedChange(old)
		return nil
	case canBecome(old, next):
		err = a.movePath(old, next)
	default:
		if err = a.replacePath(old, next); err == nil {
			u.Replaced = append(u.Replaced, next.Name)
		}
	}
	if err == nil {
		u.Changed = append(u.Changed, next.Name)
	}
	return err
}

func ownedByAnother(p *path.Path) error {
	if p.Source == "" {
		return fmt.Errorf("%w named %q, from the config or AddPath; use another name", ErrConflict, p.Name)
	}
	return fmt.Errorf("%w named %q, from the source %q; use another name", ErrConflict, p.Name, p.Source)
}

// replacePath is for a change that no session can follow. The new sessions inherit any failure.
func (a *Agent) replacePath(old, next *path.Path) error {
	if err := a.admissible(next, old); err != nil {
		return err
	}
	if err := a.removable(old); err != nil && old.NoOut == nil && next.NoOut == nil {
		return err
	}
	a.bequeath(old)
	defer func() { a.predecessor = nil }()
	reason := fmt.Sprintf("%s replaced its path", ownerOf(old))
	for _, s := range a.byPath.Get(old) {
		switch {
		case next.NoOut != nil && a.predecessor == nil:
			a.predecessor = s
			a.end(s)
		case s.egress == nil && next.Monitor != nil, a.isWitness(s):
			a.supersede(s, reason)
		default:
			a.retire(s, reason)
		}
	}
	a.releasePath(old)
	err := a.addPath(next)
	if err != nil { // the kernel refused
		_ = a.addPath(old) // it has just been there
	}
	return err
}
