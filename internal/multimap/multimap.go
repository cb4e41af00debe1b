// Package multimap maintains maps that hold a list under each key.
package multimap

import "slices"

// Remove takes v out of the list under key, and the key out of m if that empties
// its list. It reuses the list's memory.
func Remove[K, V comparable](m map[K][]V, key K, v V) {
	m[key] = slices.DeleteFunc(m[key], func(other V) bool { return other == v })
	if len(m[key]) == 0 {
		delete(m, key)
	}
}

// A Map is for many keys that mostly have one value, for which it takes less than half
// the memory of a map of lists. Its zero value is empty.
type Map[K, V comparable] struct {
	first map[K]V
	rest  map[K][]V
}

// Add puts v last under key.
func (m *Map[K, V]) Add(key K, v V) {
	if m.first == nil {
		m.first, m.rest = make(map[K]V), make(map[K][]V)
	}
	if m.Has(key) {
		m.rest[key] = append(m.rest[key], v)
	} else {
		m.first[key] = v
	}
}

// Has reports whether anything is under key.
func (m *Map[K, V]) Has(key K) bool {
	_, ok := m.first[key]
	return ok
}

// Get returns a copy of the list under key.
func (m *Map[K, V]) Get(key K) []V {
	if first, ok := m.first[key]; ok {
		return append([]V{first}, m.rest[key]...)
	}
	return nil
}

// Remove takes v out of the list under key, if it is there.
func (m *Map[K, V]) Remove(key K, v V) {
	switch first, ok := m.first[key]; {
	case !ok:
	case first != v:
		Remove(m.rest, key, v)
	case len(m.rest[key]) == 0:
		delete(m.first, key)
	default:
		m.first[key] = m.rest[key][0]
		Remove(m.rest, key, m.first[key])
	}
}
