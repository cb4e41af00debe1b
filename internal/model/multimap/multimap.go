// Package multimap maintains maps that hold a list under each key.
package multimap

import (
	"iter"
	"slices"
)

// A Map keeps the values under each key in the order in which they were added. Adding and
// removing take constant time, however many values share a key. A key with one value takes
// no more memory than in a plain map.
//
// A value must not be zero, nor be twice under one key. The zero Map is empty.
type Map[K, V comparable] struct {
	one  map[K]V
	many map[K]*list[V]
}

// Add puts v last under key.
func (m *Map[K, V]) Add(key K, v V) {
	if m.one == nil {
		m.one, m.many = make(map[K]V), make(map[K]*list[V])
	}
	if first, ok := m.one[key]; ok {
		delete(m.one, key)
		m.many[key] = &list[V]{slots: []V{first, v}}
	} else if l := m.many[key]; l != nil {
		l.add(v)
	} else {
		m.one[key] = v
	}
}

// Remove takes v out of the list under key, if it is there.
func (m *Map[K, V]) Remove(key K, v V) {
	if only, ok := m.one[key]; ok && only == v {
		delete(m.one, key)
	}
	l := m.many[key]
	if l == nil {
		return
	}
	l.remove(v)
	if l.len() == 1 {
		m.one[key] = l.slots[l.head]
		delete(m.many, key)
	}
}

// Replace puts next in the place of old, which must be under key.
func (m *Map[K, V]) Replace(key K, old, next V) {
	if l := m.many[key]; l != nil {
		l.replace(old, next)
	} else {
		m.one[key] = next
	}
}

// Len returns how many values are under key.
func (m *Map[K, V]) Len(key K) int {
	if _, ok := m.one[key]; ok {
		return 1
	}
	if l := m.many[key]; l != nil {
		return l.len()
	}
	return 0
}

// Has reports whether anything is under key.
func (m *Map[K, V]) Has(key K) bool { return m.Len(key) > 0 }

// First returns the first value under key, or zero.
func (m *Map[K, V]) First(key K) V {
	if l := m.many[key]; l != nil {
		return l.slots[l.head]
	}
	return m.one[key]
}

// All yields the values under key. The caller must not change them meanwhile.
func (m *Map[K, V]) All(key K) iter.Seq[V] {
	return func(yield func(V) bool) {
		var gap V
		if only, ok := m.one[key]; ok {
			yield(only)
		} else if l := m.many[key]; l != nil {
			for _, v := range l.slots[l.head:] {
				if v != gap && !yield(v) {
					return
				}
			}
		}
	}
}

// Get returns a copy of the list under key.
func (m *Map[K, V]) Get(key K) []V { return slices.Collect(m.All(key)) }
