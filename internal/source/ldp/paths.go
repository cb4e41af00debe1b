package ldp

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// paths returns the paths of all that is remembered, by name, and the interfaces for which
// some cannot be used, since they have no link.
func (m *memory) paths(c *config.Config) (paths map[string]*path.Path, unlinked map[string]bool) {
	paths, unlinked = make(map[string]*path.Path), make(map[string]bool)
	for prefix, l := range m.fecs {
		add := func(use string, place int, p path.Path) {
			p.Name, p.FEC = nameOf(use, prefix, place), lspping.FECStack{lspping.LDP{Prefix: prefix}}
			paths[p.Name] = &p
		}
		in := &path.In{Label: l.local.value}
		if l.local.bound && !l.local.isReal() {
			add("egress", 0, path.Path{In: in})
		}
		for place, b := range l.branches {
			if b == nil {
				continue
			}
			out := b.out(c.Links)
			if out == nil {
				unlinked[b.Interface] = true
				if c.LDP.Monitors(prefix) {
					add("to", place, path.Path{NoOut: &path.NoOut{Unlinked: b.Interface}, Monitor: c.LDP.Monitor})
				}
				continue
			}
			if c.LDP.Monitors(prefix) {
				add("to", place, path.Path{Out: out, Monitor: c.LDP.Monitor})
			}
			if l.local.isReal() {
				add("transit", place, path.Path{In: in, Out: out, Transit: new(true)})
			}
		}
		for i, place := range l.freePlaces(len(l.gaps)) {
			g := l.gaps[i]
			// The agent shows a withdrawn FEC by itself, with the defect no-label.
			if c.LDP.Monitors(prefix) && l.withdrawn.IsZero() {
				add("to", place, path.Path{NoOut: &path.NoOut{Why: g.why}, Monitor: c.LDP.Monitor})
			}
			if l.local.isReal() && g.unlabelled {
				add("transit", place, path.Path{In: in, Transit: new(true)})
			}
		}
	}
	return paths, unlinked
}

// freePlaces returns the first n places that have no branch.
func (l *learned) freePlaces(n int) (free []int) {
	for place := 0; len(free) < n; place++ {
		if place >= len(l.branches) || l.branches[place] == nil {
			free = append(free, place)
		}
	}
	return free
}

// nameOf leaves out the next hop, so that a path keeps its name when that changes.
func nameOf(use string, prefix netip.Prefix, place int) string {
	name := fmt.Sprintf("ldp-%s-%v", use, prefix)
	if place > 0 {
		name += fmt.Sprint("-", place+1)
	}
	return name
}

// out returns nil if no link has the hop's interface.
func (h *labelledHop) out(links []config.Link) *path.Out {
	i := slices.IndexFunc(links, func(l config.Link) bool { return l.Interface != "" && l.Interface == h.Interface })
	if i < 0 {
		return nil
	}
	out := &path.Out{Link: links[i].Name, NextHop: netip.AddrPortFrom(h.Address, 0)}
	if h.label != mpls.ImplicitNull {
		out.Labels = []mpls.Label{h.label}
	}
	return out
}
