package multimap

import "slices"

// shortList is the longest list that is searched from its start.
const shortList = 16

// A list holds two values or more. A long one has an index, and leaves a gap where a value
// is removed, until half of it is gaps.
type list[V comparable] struct {
	slots []V
	head  int       // the first slot that is no gap
	index map[V]int // nil while the list is short
}

func (l *list[V]) len() int {
	if l.index == nil {
		return len(l.slots)
	}
	return len(l.index)
}

func (l *list[V]) add(v V) {
	l.slots = append(l.slots, v)
	if l.index != nil {
		l.index[v] = len(l.slots) - 1
	} else if len(l.slots) > shortList {
		l.compact()
	}
}

func (l *list[V]) remove(v V) {
	if l.index == nil {
		l.slots = slices.DeleteFunc(l.slots, func(other V) bool { return other == v })
		return
	}
	i, ok := l.index[v]
	if !ok {
		return
	}
	var gap V
	l.slots[i] = gap
	delete(l.index, v)
	for l.slots[l.head] == gap {
		l.head++
	}
	if 2*len(l.index) < len(l.slots) {
		l.compact()
	}
}

func (l *list[V]) replace(old, next V) {
	if l.index == nil {
		l.slots[slices.Index(l.slots, old)] = next
		return
	}
	i := l.index[old]
	delete(l.index, old)
	l.slots[i], l.index[next] = next, i
}

// compact closes the gaps, and builds the index if the list needs one.
func (l *list[V]) compact() {
	var gap V
	*l = list[V]{slots: slices.Clone(slices.DeleteFunc(l.slots, func(v V) bool { return v == gap }))}
	if len(l.slots) > shortList {
		l.index = make(map[V]int, len(l.slots))
		for i, v := range l.slots {
			l.index[v] = i
		}
	}
}
