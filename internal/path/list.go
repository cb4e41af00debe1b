package path

import (
	"iter"
	"maps"
)

// All yields the table's paths, in no order.
func (t *Table) All() iter.Seq[*Path] { return maps.Values(t.byName) }

// AdmitsInPlaceOf is Admits for a table without old, which is nil, or in it and stays.
func (t *Table) AdmitsInPlaceOf(p, old *Path) (key string, err error) {
	if old != nil {
		t.Remove(old)
		defer t.Add(old)
	}
	return t.Admits(p)
}
