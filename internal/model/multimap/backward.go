package multimap

import (
	"iter"
	"slices"
)

// Backward is All, from the last value to the first.
func (m *Map[K, V]) Backward(key K) iter.Seq[V] {
	return func(yield func(V) bool) {
		var gap V
		if only, ok := m.one[key]; ok {
			yield(only)
		} else if l := m.many[key]; l != nil {
			for _, v := range slices.Backward(l.slots[l.head:]) {
				if v != gap && !yield(v) {
					return
				}
			}
		}
	}
}
