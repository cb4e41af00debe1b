package bucket

import (
	"net/netip"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
)

func takeAll(b *Bucket, now time.Duration, r Rate) (passed int) {
	for range 1000 {
		if b.Take(bfd.Instant(now), r) {
			passed++
		}
	}
	return passed
}

func TestBucketPassesItsBurstAndThenItsRate(t *testing.T) {
	var b Bucket
	rate := PerSecond(100, 200*time.Millisecond)
	for _, step := range []struct {
		at   time.Duration
		want int
	}{{0, 20}, {0, 0}, {50 * time.Millisecond, 5}, {time.Hour, 20}} {
		if got := takeAll(&b, step.at, rate); got != step.want {
			t.Errorf("at %v: %d passed, want %d", step.at, got, step.want)
		}
	}
}

func TestTableSpreadsSendersOverItsBuckets(t *testing.T) {
	table := &Table{Salt: 0x9e3779b97f4a7c15}
	for name, bucketOf := range map[string]func(byte) *Bucket{
		"labels":        func(i byte) *Bucket { return table.Of(uint64(i)) },
		"IPv4":          func(i byte) *Bucket { return table.OfAddress(netip.AddrFrom4([4]byte{192, 0, 2, i})) },
		"IPv6 prefixes": func(i byte) *Bucket { return table.OfAddress(netip.AddrFrom16([16]byte{0: 0x20, 7: i, 15: 1})) },
	} {
		used := make(map[*Bucket]bool)
		for i := range byte(200) {
			used[bucketOf(i/2)] = true
		}
		if len(used) < 95 || len(used) > 100 {
			t.Errorf("%s: 100 senders use %d buckets", name, len(used))
		}
	}
}
