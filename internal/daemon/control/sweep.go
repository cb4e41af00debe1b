package control

import (
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/lspping"
)

// sweepTries is how often a size is tried before it counts as too big.
const sweepTries = 3

// sweep searches for the largest size up to most that the egress answers. ping sends
// one request, padded to a size.
func sweep(most int, ping func(size int) (probe.Result, error)) error {
	var failure error
	passes := func(size int) (probe probe.Result, ok bool) {
		for tries := 0; tries < sweepTries && failure == nil && !probe.Answered && probe.Err == nil; tries++ {
			probe, failure = ping(size)
		}
		return probe, probe.Answered && probe.Result.Code == lspping.Egress
	}
	bare, ok := passes(0)
	// Sizes go in steps of four bytes. The largest comes first, since it often passes.
	fits, fails := bare.Size/4, most/4+1
	for next := fails - 1; ok && failure == nil && next > fits; next = (fits + fails) / 2 {
		_, passed := passes(4 * next)
		if passed {
			fits = next
		} else {
			fails = next
		}
	}
	return failure
}
