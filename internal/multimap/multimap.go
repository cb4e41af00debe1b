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
