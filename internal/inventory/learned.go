package inventory

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
)

// IsWatched reports whether p comes from LDP or the kernel, with a session that the config asks for.
func IsWatched(node *config.Config, p *path.Path) bool {
	watch := node.WatchOf(p.Source)
	return watch != nil && p.Monitor != nil && watch.Monitors(prefixOf(p))
}

func prefixOf(p *path.Path) netip.Prefix {
	prefix, _ := path.PrefixOf(p.FEC.Bottom())
	return prefix
}

// isLeftOver reports whether p is a path that its source does not list at present.
func isLeftOver(p *path.Path) bool {
	return p.NoOut != nil && p.NoOut.Unlinked == "" && p.NoOut.Why == ""
}

// FromLearned is FromSource for LDP or the kernel. A watched FEC that has lost its last next hop is not removed:
// it stays without an outgoing side, so that its failure shows.
func FromLearned(running *path.Table, node *config.Config, source string, paths map[string]*path.Path, now time.Time) Wish {
	w := FromSource(running, source, paths)
	// After a restart LDP cannot tell a FEC that has lost its label from one that never had one.
	w.paths = slices.DeleteFunc(w.paths, func(p *path.Path) bool {
		old := running.Named(p.Name)
		return source == config.LDPSource && p.NoOut != nil && p.NoOut.Why != "" && old != nil && old.IsWithdrawn()
	})
	reachable := make(map[netip.Prefix]bool)
	for name, p := range paths {
		p = cmp.Or(p, running.Named(name))
		if p != nil && p.Monitor != nil {
			reachable[prefixOf(p)] = true
		}
	}
	leftOver := make(map[netip.Prefix]*path.Path)
	removals := w.removals
	w.removals = nil
	for _, r := range removals {
		switch p := r.path; {
		case !IsWatched(node, p):
			w.remove(p, r.reason)
		case source == config.LDPSource && p.NoOut != nil && p.NoOut.Why != "": // it had no label to lose
			w.remove(p, r.reason)
		case reachable[prefixOf(p)]:
			w.remove(p, r.reason)
			if isLeftOver(p) {
				leftOver[prefixOf(p)] = p
			}
		case !p.IsWithdrawn():
			w.paths = append(w.paths, Unlabelled(source, p.Name, p.FEC, p.Monitor, now))
		}
	}
	w.heirs = make(map[string]*path.Path)
	for _, p := range w.paths {
		if old := leftOver[prefixOf(p)]; old != nil && p.Monitor != nil && running.Named(p.Name) == nil {
			w.heirs[p.Name] = old
		}
	}
	return w
}

// Unlabelled returns a source's path for a watched FEC that has no label. withdrawn is zero if
// the source has said nothing since this node started.
func Unlabelled(source, name string, fec lspping.FECStack, m *path.Monitor, withdrawn time.Time) *path.Path {
	return &path.Path{Name: name, FEC: fec, Source: source, Monitor: m, NoOut: &path.NoOut{Withdrawn: withdrawn}}
}

// Forgetting is the wish to remove a withdrawn FEC at the end of forget_after.
func Forgetting(node *config.Config, p *path.Path) (w Wish) {
	w.remove(p, fmt.Sprintf("its FEC has had no label for %v, which is %s.forget_after", node.WatchOf(p.Source).ForgetAfter, p.Source))
	return w
}
