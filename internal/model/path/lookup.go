package path

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// This file finds the path of a message that has arrived.

// An Arrival is how a frame came.
type Arrival struct {
	Link string
	// Label is the innermost one that a router allocated, or implicit null.
	Label mpls.Label
	// L2TP is the session ID, if it came in L2TPv3.
	L2TP uint32
	// OnSection says that it had an associated channel and no labels.
	OnSection bool
}

// Under yields the paths on which a frame came.
func (t *Table) Under(a Arrival) iter.Seq[*Path] {
	switch {
	case a.Label >= mpls.MinLabel:
		return t.byLabel.All(a.Label)
	case a.OnSection && a.L2TP == 0:
		return t.sections.All(a.Link)
	default:
		return t.l2tp.All(l2tpKey{a.Link, a.L2TP})
	}
}

// CameOn reports whether the path with that name is among those Under.
func (t *Table) CameOn(a Arrival, name string) bool {
	return find(t.Under(a), func(p *Path) bool { return p.Name == name }) != nil
}

// Returning returns the first bidirectional path among those Under, or nil.
func (t *Table) Returning(a Arrival) *Path {
	return find(t.Under(a), func(p *Path) bool { return p.Out != nil })
}

// Pseudowire returns the first path with the incoming label or session of the
// pseudowire p, or nil.
func (t *Table) Pseudowire(p *Path) *Path {
	if p.IsL2TP() {
		return t.l2tp.First(p.l2tpKey())
	}
	return t.byLabel.First(p.In.Label)
}

// Terminates reports whether a label ends at this node.
func (t *Table) Terminates(l mpls.Label) bool { return l >= mpls.MinLabel && t.byLabel.Has(l) }

// Binds reports whether the node has bound any label to f.
func (t *Table) Binds(f lspping.FEC) bool { return t.firstBinding(f) != nil }

// Ending returns the path on which a request for f arrived, or nil. label is the
// innermost that a router allocated, or implicit null.
func (t *Table) Ending(f lspping.FEC, label mpls.Label) *Path {
	p := t.binding(f, label)
	for _, null := range nullLabels {
		if p == nil {
			p = t.binding(f, null)
		}
	}
	return p
}

var nullLabels = []mpls.Label{mpls.ImplicitNull, mpls.ExplicitNull, mpls.ExplicitNullIPv6}

// binding returns the first path that binds that label to f, or nil. Thousands of paths
// may share the one or the other, so it searches the shorter list.
func (t *Table) binding(f lspping.FEC, label mpls.Label) *Path {
	binds := func(p *Path) bool { return p.In.Label == label && t.isBoundTo(p, f) }
	if t.byLabel.Len(label) < t.byFEC.Len(keyOf(f)) {
		return find(t.byLabel.All(label), binds)
	}
	return t.findByFEC(f, binds)
}

func (t *Table) firstBinding(f lspping.FEC) *Path {
	return t.findByFEC(f, func(p *Path) bool { return t.isBoundTo(p, f) })
}

// findByFEC prefers a binding of the very LSP to one for any LSP ID.
func (t *Table) findByFEC(f lspping.FEC, wanted func(*Path) bool) *Path {
	p := find(t.byFEC.All(keyOf(f)), wanted)
	if _, isRSVP := f.(lspping.RSVP); p == nil && isRSVP {
		return find(t.byFEC.All(withoutLSPID(f)), wanted)
	}
	return p
}

func (t *Table) isBoundTo(p *Path, f lspping.FEC) bool {
	bound := t.incoming(p)
	return Matches(f, bound) || p.In.AnyProtocol && keyOf(f) == bound || p.In.AnyLSPID && withoutLSPID(f) == bound
}

// incoming returns the FEC of a path as a request to this node names it.
func (t *Table) incoming(p *Path) lspping.FEC {
	if p.In.AnyLSPID {
		return withoutLSPID(p.Incoming().Bottom())
	}
	return t.self.orient(p.Incoming().Bottom(), false)
}

// OfLabel returns the path of a request that names no FEC, or nil. Many FECs may share a null
// label, so that names a path only if no other has one.
func (t *Table) OfLabel(label mpls.Label) (only *Path) {
	if label >= mpls.MinLabel {
		return t.byLabel.First(label)
	}
	count := 0
	for _, null := range nullLabels {
		count, only = count+t.byLabel.Len(null), cmp.Or(only, t.byLabel.First(null))
	}
	if count != 1 {
		return nil
	}
	return only
}

// Bindings returns what it takes to validate a message that came under those labels.
func (t *Table) Bindings(labels mpls.Stack) lspping.Bindings { return bindings{t, labels} }

type bindings struct {
	*Table
	labels mpls.Stack
}

// Labels returns the first label of f, and those others that can matter to the message.
func (b bindings) Labels(f lspping.FEC) []mpls.Label {
	first := b.firstBinding(f)
	if first == nil {
		return nil
	}
	candidates := slices.Clone(nullLabels)
	for _, entry := range b.labels {
		candidates = append(candidates, entry.Label)
	}
	return append(slices.DeleteFunc(candidates, func(l mpls.Label) bool { return b.binding(f, l) == nil }), first.In.Label)
}

// Leading returns an LSP that leaves the node with those FECs, or nil.
func (t *Table) Leading(fecs lspping.FECStack) *Path {
	return find(t.outByFEC.All(keyOf(fecs.Bottom())), func(p *Path) bool { return p.Leads(fecs) })
}

// LeadingTo yields the paths that leave the node with a FEC whose PrefixOf is that one.
func (t *Table) LeadingTo(prefix netip.Prefix) iter.Seq[*Path] {
	return func(yield func(*Path) bool) {
		for _, f := range []lspping.FEC{lspping.Generic{Prefix: prefix}, lspping.PrefixSID{Prefix: prefix}} {
			for p := range t.outByFEC.All(f) {
				if !yield(p) {
					return
				}
			}
		}
	}
}

// Leads reports whether p is an LSP that leaves the node with those FECs.
func (p *Path) Leads(fecs lspping.FECStack) bool {
	return p.Out != nil && !p.IsPseudowire() && (len(fecs) == 1 && Matches(fecs[0], p.FEC.Bottom()) || slices.EqualFunc(fecs, p.FEC, Matches))
}

func find(paths iter.Seq[*Path], wanted func(*Path) bool) *Path {
	for p := range paths {
		if wanted(p) {
			return p
		}
	}
	return nil
}

// Twins yields the other paths that bind a label to the same FEC as p, the oldest first.
func (t *Table) Twins(p *Path) iter.Seq[*Path] {
	return func(yield func(*Path) bool) {
		if !p.isBound() {
			return
		}
		for other := range t.byFEC.All(keyOf(t.incoming(p))) {
			if other.Name != p.Name && other.Incoming().Bottom() == p.Incoming().Bottom() && !yield(other) {
				return
			}
		}
	}
}

// Uses reports whether any path but the one with that name has the incoming label.
func (t *Table) Uses(l mpls.Label, except string) bool {
	return t.transit.Has(l) || find(t.byLabel.All(l), func(p *Path) bool { return p.Name != except }) != nil
}
