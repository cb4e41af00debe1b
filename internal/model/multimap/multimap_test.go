package multimap

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestMapIsAMapOfLists(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var m Map[int, int]
		model, last := make(map[int][]int), 0
		for range 12 { // in runs, so that lists grow long and shrink again
			key, action := rapid.IntRange(0, 1).Draw(t, "key"), rapid.SampledFrom([]string{"add", "remove", "replace"}).Draw(t, "action")
			for range rapid.IntRange(1, 3*shortList).Draw(t, "run") {
				last++
				i := rapid.IntRange(0, max(len(model[key])-1, 0)).Draw(t, "place")
				switch {
				case action == "add" || len(model[key]) == 0:
					m.Add(key, last)
					model[key] = append(model[key], last)
				case action == "replace":
					m.Replace(key, model[key][i], last)
					model[key][i] = last
				default:
					m.Remove(key, last) // which is not there
					m.Remove(key, model[key][i])
					model[key] = slices.Delete(model[key], i, i+1)
				}
				want := model[key]
				if got := m.Get(key); !slices.Equal(got, want) || m.Len(key) != len(want) || m.First(key) != append(want, 0)[0] {
					t.Fatalf("got %v, want %v", got, want)
				}
			}
		}
	})
}
