package multimap

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestMapIsAMapOfLists(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var m Map[int, int]
		model := make(map[int][]int)
		for range 60 {
			key, v := rapid.IntRange(0, 2).Draw(t, "key"), rapid.IntRange(0, 4).Draw(t, "value")
			if !slices.Contains(model[key], v) && rapid.Bool().Draw(t, "add") {
				m.Add(key, v)
				model[key] = append(model[key], v)
			} else {
				m.Remove(key, v)
				model[key] = slices.DeleteFunc(model[key], func(other int) bool { return other == v })
			}
			if got := m.Get(key); !slices.Equal(got, model[key]) || m.Has(key) != (len(got) > 0) {
				t.Fatalf("got %v, want %v", got, model[key])
			}
		}
	})
}
