package timer

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// The queue is compared with a list that is sorted by time, and then by the order of setting.
func TestTimersFireByTimeAndThenInTheOrderOfSetting(t *testing.T) {
	type entry struct {
		id int
		at time.Time
	}
	rapid.Check(t, func(t *rapid.T) {
		var (
			q     Queue
			all   [12]Timer
			want  []entry
			fired []entry
		)
		anyID := rapid.IntRange(0, len(all)-1)
		anyTime := rapid.Map(rapid.IntRange(0, 5), func(n int) time.Time { return start.Add(time.Duration(n) * time.Second) })
		forget := func(id int) { want = slices.DeleteFunc(want, func(e entry) bool { return e.id == id }) }
		t.Repeat(map[string]func(*rapid.T){
			"set": func(t *rapid.T) {
				e := entry{anyID.Draw(t, "id"), anyTime.Draw(t, "at")}
				q.Set(&all[e.id], e.at, func() { fired = append(fired, e) })
				forget(e.id)
				want = append(want, e)
				slices.SortStableFunc(want, func(x, y entry) int { return x.at.Compare(y.at) })
			},
			"stop": func(t *rapid.T) {
				id := anyID.Draw(t, "id")
				q.Stop(&all[id])
				forget(id)
			},
			"fire": func(t *rapid.T) {
				now := anyTime.Draw(t, "now")
				var due []entry
				if len(want) > 0 && !want[0].at.After(now) {
					due, want = want[:1], want[1:]
				}
				fired = nil
				ran := q.FireOne(now)
				if ran != (due != nil) || !slices.Equal(fired, due) {
					t.Fatalf("%v: fired %v, want %v", ran, fired, due)
				}
			},
			"": func(t *rapid.T) {
				if at, ok := q.Next(); ok != (len(want) > 0) || ok && !at.Equal(want[0].at) {
					t.Fatalf("next is %v, %v; want the first of %v", at, ok, want)
				}
				for id := range all {
					if all[id].Pending() != slices.ContainsFunc(want, func(e entry) bool { return e.id == id }) {
						t.Fatalf("timer %d: pending is %v; want %v", id, all[id].Pending(), want)
					}
				}
			},
		})
	})
}

func TestCallbackMaySetItsOwnTimerAgain(t *testing.T) {
	var (
		q     Queue
		timer Timer
	)
	later := start.Add(time.Second)
	q.Set(&timer, start, func() { q.Set(&timer, later, func() {}) })
	q.FireOne(start)
	if at, _ := q.Next(); !timer.Pending() || !at.Equal(later) {
		t.Errorf("pending is %v, at %v", timer.Pending(), at)
	}
}
