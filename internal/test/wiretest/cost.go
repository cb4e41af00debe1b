package wiretest

import (
	"runtime/metrics"
	"testing"
	"time"
)

// Bounded fails a fuzz test whose f hangs, or allocates more than fixed bytes and perByte for each of input.
func Bounded(t *testing.T, input, fixed, perByte int, f func()) {
	t.Helper()
	// The runtime counts small objects a span at a time.
	const spans = 1 << 20
	allocated := func() int {
		sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
		metrics.Read(sample)
		return int(sample[0].Value.Uint64())
	}
	defer time.AfterFunc(time.Minute, func() { panic("it hangs") }).Stop()
	for tries := 2; ; tries-- { // the fuzzer's own goroutines allocate too
		before := allocated()
		f()
		if cost := allocated() - before; cost <= spans+fixed+perByte*input {
			return
		} else if tries == 0 {
			t.Fatalf("%d bytes were allocated for %d", cost, input)
		}
	}
}
