package histogram

import (
	"testing"
	"time"
)

func TestDurationCountsInEveryBucketThatItDoesNotExceed(t *testing.T) {
	var got Histogram
	for _, d := range []time.Duration{0, time.Millisecond, time.Millisecond + 1, time.Second, 2 * time.Second} {
		got.Add(d)
	}
	want := Histogram{Within: [...]uint64{1, 1, 1, 2, 3, 3, 3, 3, 3, 3, 3, 4}, Count: 5, Sum: 3002*time.Millisecond + 1}
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAddAllocatesNothing(t *testing.T) {
	var h Histogram
	if n := testing.AllocsPerRun(100, func() { h.Add(time.Millisecond) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
