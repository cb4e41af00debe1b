package inventory

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
)

// FromConfig is the wish of a start or a reload. It also holds what the config means for the
// paths of the other sources, which use its keys and must fit with its S-BFD targets.
func FromConfig(running *path.Table, next *config.Config, paths []*path.Path) (w Wish) {
	inFile := make(map[string]bool, len(paths))
	peerNames := make(map[path.PeerID]string)
	for _, p := range paths {
		inFile[p.Name] = true
		old := running.Named(p.Name)
		if old != nil && old.Source != "" {
			w.refuse(p.Name, ownedByAnother(old))
			continue
		}
		if p.Peer != nil && old == nil {
			peerNames[p.PeerID()] = p.Name
		}
		w.paths = append(w.paths, new(*p))
	}
	var others []*path.Path
	for p := range running.All() {
		if !inFile[p.Name] {
			others = append(others, p)
		}
	}
	slices.SortFunc(others, byName)
	w.renames = make(map[string]*path.Path)
	for _, p := range others {
		switch {
		case p.Peer != nil && peerNames[p.PeerID()] != "": // the config names it anew, or another peer with its address comes or goes
			w.renames[peerNames[p.PeerID()]] = p
		case p.Configured:
			w.remove(p, withdrawnBy(p))
		case p.NoOut != nil && !IsWatched(next, p):
			w.remove(p, "the config no longer watches its FEC")
		case next.WatchOf(p.Source) != nil: // its source will give it again, with the new monitor
		default:
			w.follow(p, next)
		}
	}
	return w
}

// follow brings a path that is not in the config in line with it.
func (w *Wish) follow(p *path.Path, next *config.Config) {
	rekeyed, err := p.WithKeys(next.Keys)
	if err != nil {
		w.refuse(p.Name, fmt.Errorf("the path %q, which is not in the config, would lose its key: %w", p.Name, err))
		return
	}
	if misfit := rekeyed.AgainstTargets(next.Reflector.Targets); misfit != nil {
		w.refuse(p.Name, fmt.Errorf("the path %q, which is not in the config, would not fit: %w", p.Name, misfit))
	} else if !reflect.DeepEqual(p, rekeyed) {
		w.paths = append(w.paths, rekeyed)
	}
}

func byName(x, y *path.Path) int { return strings.Compare(x.Name, y.Name) }
