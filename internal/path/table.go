package path

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/frame"
	"github.com/lspoam/lspoam/internal/multimap"
	"github.com/lspoam/lspoam/internal/reflector"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// Max is the most paths that a node holds, its peers included.
const Max = 100_000

// A Table holds a node's paths. It is not safe for concurrent use.
type Table struct {
	self       *Identity
	byName     map[string]*Path
	byFEC      multimap.Map[lspping.FEC, *Path] // those with an incoming side
	byLabel    multimap.Map[mpls.Label, *Path]  // the same
	transit    map[mpls.Label][]*Path           // those that IsTransit, which are in neither of the above
	outByFEC   multimap.Map[lspping.FEC, *Path] // those with outgoing labels
	sections   map[string]*Path                 // by link
	clients    map[string][]*Path               // by server
	l2tp       map[l2tpKey]*Path
	reflecting map[bfd.Discriminator][]*Path
	targets    []reflector.Target // those of no path
}

type l2tpKey struct {
	link    string
	session uint32
}

// NewTable returns an empty table for the node self, which has those targets of its own.
func NewTable(self *Identity, targets []reflector.Target) *Table {
	return &Table{
		self: self, byName: make(map[string]*Path),
		sections: make(map[string]*Path), clients: make(map[string][]*Path), l2tp: make(map[l2tpKey]*Path),
		transit:    make(map[mpls.Label][]*Path),
		reflecting: make(map[bfd.Discriminator][]*Path), targets: targets,
	}
}

// SetTargets replaces the node's own targets.
func (t *Table) SetTargets(targets []reflector.Target) { t.targets = targets }

// Named returns the path with that name, or nil.
func (t *Table) Named(name string) *Path { return t.byName[name] }

// Clients returns the paths that p carries.
func (t *Table) Clients(p *Path) []*Path { return t.clients[p.Name] }

// Admits says why p does not fit among the other paths, if so, and at which of its
// keys. A server comes before its clients, so none can carry itself.
func (t *Table) Admits(p *Path) (key string, err error) {
	switch {
	case len(t.byName) >= Max && t.byName[p.Name] == nil:
		return "name", fmt.Errorf("the node already has %d paths, which is the limit", Max)
	case p.Server != "" && t.byName[p.Server] == nil:
		return "server", fmt.Errorf("no earlier path is named %q; a server comes before its clients", p.Server)
	case p.Section && t.sections[p.Out.Link] != nil:
		return "fec", fmt.Errorf("the link %s already has the section %q", p.Out.Link, t.sections[p.Out.Link].Name)
	case p.IsL2TP() && t.Pseudowire(p) != nil:
		return "in.session", fmt.Errorf("the path %q has it too", t.Pseudowire(p).Name)
	case p.Reflect != nil && t.answersOtherwise(p.Reflect):
		return "reflect", fmt.Errorf("the discriminator %v is already reflected with another key or min_interval", p.Reflect.Discriminator)
	}
	if p.IsTransit() && t.byLabel.Has(p.In.Label) || p.Ends() && len(t.transit[p.In.Label]) > 0 {
		other := slices.Concat(t.byLabel.Get(p.In.Label), t.transit[p.In.Label])[0]
		return "in.label", fmt.Errorf("the path %q has it too, and a label cannot both end here and pass through", other.Name)
	}
	if p.Ends() && !p.Section {
		for _, other := range t.byLabel.Get(p.In.Label) {
			if p.IsPseudowire() != other.IsPseudowire() || p.IsPseudowire() && (cmp.Or(p.VCCV, other.VCCV) != nil || cmp.Or(p.Reflect, other.Reflect) != nil) {
				return "in.label", fmt.Errorf("the path %q has it too, and this pseudowire needs its own", other.Name)
			}
		}
	}
	return "", nil
}

func (t *Table) answersOtherwise(target *reflector.Target) bool {
	if others := t.reflecting[target.Discriminator]; len(others) > 0 {
		return *others[0].Reflect != *target
	}
	return slices.ContainsFunc(t.targets, func(other reflector.Target) bool {
		return other.Discriminator == target.Discriminator && other != *target
	})
}

// Reflecting returns the paths on which a discriminator is answered.
func (t *Table) Reflecting(d bfd.Discriminator) []*Path { return t.reflecting[d] }

// Pseudowire returns the first path with the incoming label or session of the
// pseudowire p, or nil.
func (t *Table) Pseudowire(p *Path) *Path {
	if p.IsL2TP() {
		return t.l2tp[l2tpKey{p.Out.Link, p.In.L2TP.ID}]
	}
	if same := t.byLabel.Get(p.In.Label); len(same) > 0 {
		return same[0]
	}
	return nil
}

// Add adds a path that it Admits, and whose name is not in use.
func (t *Table) Add(p *Path) {
	t.byName[p.Name] = p
	if p.Server != "" {
		t.clients[p.Server] = append(t.clients[p.Server], p)
	}
	if p.Reflect != nil {
		t.reflecting[p.Reflect.Discriminator] = append(t.reflecting[p.Reflect.Discriminator], p)
	}
	if f := keyOf(p.FEC.Bottom()); p.Out != nil && f != nil {
		t.outByFEC.Add(f, p)
	}
	switch {
	case p.IsTransit():
		t.transit[p.In.Label] = append(t.transit[p.In.Label], p)
	case p.Section:
		t.sections[p.Out.Link] = p
	case p.IsL2TP():
		t.l2tp[l2tpKey{p.Out.Link, p.In.L2TP.ID}] = p
	case p.In != nil:
		f := keyOf(t.self.orient(p.Incoming().Bottom(), false))
		t.byFEC.Add(f, p)
		t.byLabel.Add(p.In.Label, p)
	}
}

// Remove removes a path that is in the table, and has no clients.
func (t *Table) Remove(p *Path) {
	delete(t.byName, p.Name)
	multimap.Remove(t.clients, p.Server, p)
	if p.Reflect != nil {
		multimap.Remove(t.reflecting, p.Reflect.Discriminator, p)
	}
	t.outByFEC.Remove(keyOf(p.FEC.Bottom()), p)
	switch {
	case p.IsTransit():
		multimap.Remove(t.transit, p.In.Label, p)
	case p.Section:
		delete(t.sections, p.Out.Link)
	case p.IsL2TP():
		delete(t.l2tp, l2tpKey{p.Out.Link, p.In.L2TP.ID})
	case p.In != nil:
		t.byFEC.Remove(keyOf(t.self.orient(p.Incoming().Bottom(), false)), p)
		t.byLabel.Remove(p.In.Label, p)
	}
}

// Terminates implements lspping.Bindings.
func (t *Table) Terminates(l mpls.Label) bool { return l >= mpls.MinLabel && t.byLabel.Has(l) }

// Labels implements lspping.Bindings.
func (t *Table) Labels(f lspping.FEC) []mpls.Label {
	var labels []mpls.Label
	for _, p := range t.bound(f) {
		labels = append(labels, p.In.Label)
	}
	return labels
}

func (t *Table) bound(f lspping.FEC) []*Path {
	return slices.DeleteFunc(t.byFEC.Get(keyOf(f)), func(p *Path) bool { return !Matches(f, t.self.orient(p.Incoming().Bottom(), false)) })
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

// Under returns the paths on which a frame with those headers came by that link.
func (t *Table) Under(link string, h *frame.Headers) []*Path {
	if label := h.BottomLabel(); label >= mpls.MinLabel {
		return t.byLabel.Get(label)
	}
	if session := t.l2tp[l2tpKey{link, h.L2TP.ID}]; session != nil {
		return []*Path{session}
	}
	if section := t.sections[link]; section != nil && len(h.Labels) == 0 && h.Channel != 0 {
		return []*Path{section}
	}
	return nil
}

// Returning returns the first bidirectional path among those Under, or nil.
func (t *Table) Returning(link string, h *frame.Headers) *Path {
	for _, p := range t.Under(link, h) {
		if p.Out != nil {
			return p
		}
	}
	return nil
}
