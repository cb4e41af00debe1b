package inventory

import (
	"fmt"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
)

// IsWatched reports whether p is one of LDP's paths, with a session that the config asks for.
func IsWatched(node *config.Config, p *path.Path) bool {
	fec, ok := p.FEC.Bottom().(lspping.LDP)
	return ok && p.Source == config.LDPSource && p.Monitor != nil && node.LDP != nil && node.LDP.Monitors(fec.Prefix)
}

// isLeftOver reports whether p is a path that LDP does not list at present.
func isLeftOver(p *path.Path) bool {
	return p.NoOut != nil && p.NoOut.Unlinked == "" && p.NoOut.Why == ""
}

// FromLDP is FromSource for LDP. A watched FEC that has lost its last next hop is not removed:
// it stays without an outgoing side, so that its failure shows.
func FromLDP(running *path.Table, node *config.Config, paths map[string]*path.Path, now time.Time) Wish {
	w := FromSource(running, config.LDPSource, paths)
	reachable := make(map[lspping.FEC]bool)
	for _, p := range w.paths {
		if p.Monitor != nil {
			reachable[p.FEC.Bottom()] = true
		}
	}
	leftOver := make(map[lspping.FEC]*path.Path)
	removals := w.removals
	w.removals = nil
	for _, r := range removals {
		switch p := r.path; {
		case !IsWatched(node, p):
			w.remove(p, r.reason)
		case reachable[p.FEC.Bottom()]:
			w.remove(p, r.reason)
			if isLeftOver(p) {
				leftOver[p.FEC.Bottom()] = p
			}
		case !p.IsWithdrawn():
			w.paths = append(w.paths, Unlabelled(p.Name, p.FEC, p.Monitor, now))
		}
	}
	w.heirs = make(map[string]*path.Path)
	for _, p := range w.paths {
		if old := leftOver[p.FEC.Bottom()]; old != nil && running.Named(p.Name) == nil {
			w.heirs[p.Name] = old
		}
	}
	return w
}

// Unlabelled returns LDP's path for a watched FEC that has no label. withdrawn is zero if LDP
// has said nothing since this node started.
func Unlabelled(name string, fec lspping.FECStack, m *path.Monitor, withdrawn time.Time) *path.Path {
	return &path.Path{Name: name, FEC: fec, Source: config.LDPSource, Monitor: m, NoOut: &path.NoOut{Withdrawn: withdrawn}}
}

// Forgetting is the wish to remove a withdrawn FEC at the end of forget_after.
func Forgetting(node *config.Config, p *path.Path) (w Wish) {
	w.remove(p, fmt.Sprintf("its FEC has had no label for %v, which is ldp.forget_after", node.LDP.ForgetAfter))
	return w
}
