package path

import (
	"slices"

	"github.com/lspoam/lspoam/internal/multimap"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// A Table holds a node's paths. It is not safe for concurrent use.
type Table struct {
	self    *Identity
	byName  map[string]*Path
	byFEC   map[lspping.FEC][]*Path // those with an incoming side
	byLabel map[mpls.Label][]*Path  // the same
}

// NewTable returns an empty table for the node self.
func NewTable(self *Identity) *Table {
	return &Table{self, make(map[string]*Path), make(map[lspping.FEC][]*Path), make(map[mpls.Label][]*Path)}
}

// Named returns the path with that name, or nil.
func (t *Table) Named(name string) *Path { return t.byName[name] }

// Add adds a path whose name is not in use.
func (t *Table) Add(p *Path) {
	t.byName[p.Name] = p
	if p.In != nil {
		f := t.self.orient(p.FEC.Bottom(), false)
		t.byFEC[f] = append(t.byFEC[f], p)
		t.byLabel[p.In.Label] = append(t.byLabel[p.In.Label], p)
	}
}

// Remove removes a path that is in the table.
func (t *Table) Remove(p *Path) {
	delete(t.byName, p.Name)
	if p.In != nil {
		multimap.Remove(t.byFEC, t.self.orient(p.FEC.Bottom(), false), p)
		multimap.Remove(t.byLabel, p.In.Label, p)
	}
}

// Terminates implements lspping.Bindings.
func (t *Table) Terminates(l mpls.Label) bool { return l >= mpls.MinLabel && len(t.byLabel[l]) > 0 }

// Labels implements lspping.Bindings.
func (t *Table) Labels(f lspping.FEC) []mpls.Label {
	var labels []mpls.Label
	for _, p := range t.bound(f) {
		labels = append(labels, p.In.Label)
	}
	return labels
}

// bound lets a generic prefix stand for that prefix in any protocol.
func (t *Table) bound(f lspping.FEC) []*Path {
	if g, ok := f.(lspping.Generic); ok {
		return slices.Concat(t.byFEC[g], t.byFEC[lspping.LDP(g)], t.byFEC[lspping.BGP(g)])
	}
	return t.byFEC[f]
}

// Ending returns the path on which a request for f arrived, or nil. label is the
// innermost that a router allocated, or implicit null.
func (t *Table) Ending(f lspping.FEC, label mpls.Label) *Path {
	var popped *Path
	for _, p := range t.bound(f) {
		if p.In.Label == label {
			return p
		}
		if p.In.Label < mpls.MinLabel && popped == nil {
			popped = p
		}
	}
	return popped
}

// Returning returns a bidirectional path with that incoming label, or nil.
func (t *Table) Returning(label mpls.Label) *Path {
	if label < mpls.MinLabel {
		return nil
	}
	for _, p := range t.byLabel[label] {
		if p.Out != nil {
			return p
		}
	}
	return nil
}
