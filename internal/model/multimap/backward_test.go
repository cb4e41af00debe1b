package multimap

import (
	"slices"
	"testing"
)

func TestBackwardYieldsTheNewestFirst(t *testing.T) {
	var m Map[string, int]
	for v := 1; v <= 4*shortList; v++ {
		m.Add("key", v)
		if v%4 == 0 {
			m.Remove("key", v-1)
		}
		want := m.Get("key")
		slices.Reverse(want)
		if got := slices.Collect(m.Backward("key")); !slices.Equal(got, want) {
			t.Fatalf("%v, want %v", got, want)
		}
	}
}
