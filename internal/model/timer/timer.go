// Package timer is a queue of timed callbacks. Its owner supplies the time, real or virtual,
// and runs the callbacks. It is not safe for concurrent use.
package timer

import (
	"cmp"
	"container/heap"
	"time"
)

// A Timer is a callback's place in a Queue. Its zero value is not pending.
type Timer struct {
	at    time.Duration // from the queue's origin
	fire  func()
	order uint64
	place int // in the heap, counted from 1
}

// Pending reports whether t is still to fire.
func (t *Timer) Pending() bool { return t.place != 0 }

// A Queue holds pending timers. Timers with the same time fire in the order in which they were
// set. Its zero value is empty.
type Queue struct {
	heap   timers
	origin time.Time
	sets   uint64
}

// Set schedules t to call fire at that time. If t is pending, its earlier time and callback
// are dropped.
func (q *Queue) Set(t *Timer, at time.Time, fire func()) {
	q.Stop(t)
	q.sets++
	if q.sets == 1 {
		q.origin = at
	}
	t.at, t.fire, t.order = at.Sub(q.origin), fire, q.sets
	heap.Push(&q.heap, t)
}

// Stop cancels t, if it is pending.
func (q *Queue) Stop(t *Timer) {
	if t.Pending() {
		heap.Remove(&q.heap, t.place-1)
	}
}

// Next returns the time of the earliest timer, if there is one.
func (q *Queue) Next() (time.Time, bool) {
	if len(q.heap) == 0 {
		return time.Time{}, false
	}
	return q.origin.Add(q.heap[0].at), true
}

// FireOne runs the earliest timer if it is due, and reports whether it was.
func (q *Queue) FireOne(now time.Time) bool {
	if at, ok := q.Next(); !ok || at.After(now) {
		return false
	}
	t := q.heap[0]
	q.Stop(t)
	t.fire()
	return true
}

type timers []*Timer

func (h *timers) Len() int { return len(*h) }

func (h *timers) Less(i, j int) bool {
	x, y := (*h)[i], (*h)[j]
	return cmp.Or(cmp.Compare(x.at, y.at), cmp.Compare(x.order, y.order)) < 0
}

func (h *timers) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].place, s[j].place = i+1, j+1
}

func (h *timers) Push(x any) {
	t, _ := x.(*Timer)
	*h = append(*h, t)
	t.place = len(*h)
}

func (h *timers) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h, t.place = nil, (*h)[:last], 0
	return t
}
