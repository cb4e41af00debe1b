package path

import (
	"iter"
	"maps"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/multimap"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// Max is the most paths that a node holds, its peers included.
const Max = 100_000

// A Table holds a node's paths, and finds them by each of their keys. It is not safe for
// concurrent use.
type Table struct {
	self   *Identity
	byName map[string]*Path

	byFEC      multimap.Map[lspping.FEC, *Path] // those that have an incoming label, and are not transit
	byLabel    multimap.Map[mpls.Label, *Path]  // the same
	transit    multimap.Map[mpls.Label, *Path]
	outByFEC   multimap.Map[lspping.FEC, *Path]
	sections   multimap.Map[string, *Path] // by link
	l2tp       multimap.Map[l2tpKey, *Path]
	reflecting multimap.Map[bfd.Discriminator, *Path]
	configured multimap.Map[bfd.Discriminator, *Path] // by monitor.discriminator
	clients    multimap.Map[string, *Path]            // by server
	bySource   multimap.Map[string, *Path]
}

type l2tpKey struct {
	link    string
	session uint32
}

// NewTable returns an empty table for the node self.
func NewTable(self *Identity) *Table { return &Table{self: self, byName: make(map[string]*Path)} }

// Len returns how many paths there are.
func (t *Table) Len() int { return len(t.byName) }

// All yields the paths, in no order.
func (t *Table) All() iter.Seq[*Path] { return maps.Values(t.byName) }

// Named returns the path with that name, or nil.
func (t *Table) Named(name string) *Path { return t.byName[name] }

// OfSource returns the paths that a source has set.
func (t *Table) OfSource(source string) []*Path { return t.bySource.Get(source) }

// Clients returns the paths that a server carries.
func (t *Table) Clients(server string) []*Path { return t.clients.Get(server) }

// HasClients reports whether a server carries any path.
func (t *Table) HasClients(server string) bool { return t.clients.Has(server) }

// Reflecting yields the paths on which a discriminator is answered.
func (t *Table) Reflecting(d bfd.Discriminator) iter.Seq[*Path] { return t.reflecting.All(d) }

// Add adds a path whose name is not in use.
func (t *Table) Add(p *Path) { t.Replace(nil, p) }

// Remove removes a path that is in the table.
func (t *Table) Remove(p *Path) { t.Replace(p, nil) }

// Replace puts next in the place of old. Either may be nil. Among the paths with which old
// shared a label or a FEC, next keeps its rank.
func (t *Table) Replace(old, next *Path) {
	if old != nil {
		delete(t.byName, old.Name)
	}
	if next != nil {
		t.byName[next.Name] = next
	}
	reindex(&t.byFEC, old, next, func(p *Path) (lspping.FEC, bool) {
		if !p.isBound() {
			return nil, false
		}
		return keyOf(t.incoming(p)), true
	})
	reindex(&t.byLabel, old, next, func(p *Path) (mpls.Label, bool) { return p.InLabel(), p.isBound() })
	reindex(&t.transit, old, next, func(p *Path) (mpls.Label, bool) { return p.InLabel(), p.IsTransit() })
	reindex(&t.outByFEC, old, next, func(p *Path) (lspping.FEC, bool) { return keyOf(p.FEC.Bottom()), p.Out != nil && len(p.FEC) > 0 })
	reindex(&t.sections, old, next, func(p *Path) (string, bool) { return p.outLink(), p.Section })
	reindex(&t.l2tp, old, next, func(p *Path) (l2tpKey, bool) { return p.l2tpKey(), p.IsL2TP() })
	reindex(&t.reflecting, old, next, func(p *Path) (bfd.Discriminator, bool) { return p.reflected(), p.Reflect != nil })
	reindex(&t.configured, old, next, func(p *Path) (bfd.Discriminator, bool) { return p.configured(), p.configured() != 0 })
	reindex(&t.clients, old, next, func(p *Path) (string, bool) { return p.Server, p.Server != "" })
	reindex(&t.bySource, old, next, func(p *Path) (string, bool) { return p.Source, p.Source != "" })
}

// reindex replaces old by next in one index. keyOf says whether a path is in it, and where.
func reindex[K comparable](index *multimap.Map[K, *Path], old, next *Path, keyOf func(*Path) (K, bool)) {
	var oldKey, nextKey K
	var wasIn, isIn bool
	if old != nil {
		oldKey, wasIn = keyOf(old)
	}
	if next != nil {
		nextKey, isIn = keyOf(next)
	}
	if wasIn && isIn && oldKey == nextKey {
		index.Replace(oldKey, old, next)
		return
	}
	if wasIn {
		index.Remove(oldKey, old)
	}
	if isIn {
		index.Add(nextKey, next)
	}
}

// isBound reports whether the path binds a label to a FEC that may end here.
func (p *Path) isBound() bool { return p.In != nil && !p.IsTransit() && !p.Section && !p.IsL2TP() }

// WithInLabel returns a copy of p, which has an incoming side, with another label there.
func (p *Path) WithInLabel(label mpls.Label) *Path {
	next := *p
	next.In = new(*p.In)
	next.In.Label = label
	return &next
}

// InLabel returns zero for a path without an incoming side.
func (p *Path) InLabel() mpls.Label {
	if p.In == nil {
		return 0
	}
	return p.In.Label
}

func (p *Path) outLink() string {
	if p.Out == nil {
		return ""
	}
	return p.Out.Link
}

func (p *Path) l2tpKey() l2tpKey {
	if p.In == nil {
		return l2tpKey{}
	}
	return l2tpKey{p.outLink(), p.In.L2TP.ID}
}

func (p *Path) reflected() bfd.Discriminator {
	if p.Reflect == nil {
		return 0
	}
	return p.Reflect.Discriminator
}

func (p *Path) configured() bfd.Discriminator {
	if p.Monitor == nil {
		return 0
	}
	return p.Monitor.Local
}
