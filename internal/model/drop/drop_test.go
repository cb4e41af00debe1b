package drop

import (
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/lspoam/lspoam/bfd"
)

func TestEveryReasonHasANameOfItsOwn(t *testing.T) {
	seen := map[string]bool{"": true, "bfd-accepted": true, "bfd-unknown": true}
	for _, r := range Reasons() {
		if seen[r.String()] {
			t.Errorf("reason %d is named %q", uint8(r), r)
		}
		seen[r.String()] = true
	}
	for _, name := range names {
		if !seen[name] {
			t.Errorf("%s is not listed", name)
		}
	}
}

func TestEveryDiscardOfBFDIsAListedReason(t *testing.T) {
	if r := Discarded(bfd.Accepted); r != None {
		t.Errorf("an accepted packet has the reason %v", r)
	}
	for d := bfd.Accepted + 1; d.String() != "unknown"; d++ {
		if r := Discarded(d); r.String() != "bfd-"+d.String() || !slices.Contains(Reasons(), r) {
			t.Errorf("%v has the reason %v, in %v", d, r, Reasons())
		}
	}
}

func TestConcurrentCountsAreExactAndLeaveOutNone(t *testing.T) {
	var (
		c       Counters
		running sync.WaitGroup
	)
	badSecret := Discarded(bfd.DiscardAuthSecret)
	for _, r := range []Reason{None, TTL, TTL, badSecret} {
		running.Add(1)
		go func() {
			defer running.Done()
			for range 1000 {
				c.Count(r)
			}
		}()
	}
	running.Wait()
	if got := c.Snapshot(); !maps.Equal(got, map[Reason]uint64{TTL: 2000, badSecret: 1000}) || c.Of(TTL) != 2000 {
		t.Error(got, c.Of(TTL))
	}
}
