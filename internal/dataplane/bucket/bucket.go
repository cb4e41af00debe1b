// Package bucket limits rates on the per-packet path, with no allocation, and in memory that
// does not grow with the number of sources.
package bucket

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
)

// A Rate is a number of packets in a second, stored as the time between two of them.
type Rate struct{ gap, burst time.Duration }

// PerSecond returns a rate of n packets in a second. An idle bucket allows a burst of as
// many packets as that rate gives in the time burst.
func PerSecond(n int, burst time.Duration) Rate { return Rate{time.Second / time.Duration(n), burst} }

// A Bucket is the instant up to which its rate has been used.
type Bucket bfd.Instant

// Take reports whether one more packet is within the rate.
func (b *Bucket) Take(now bfd.Instant, r Rate) bool {
	used := max(bfd.Instant(*b), now)
	if used.Sub(now) >= r.burst {
		return false
	}
	*b = Bucket(used.Add(r.gap))
	return true
}

const tableBits = 12

// A Table shares all sources out among a fixed number of buckets.
type Table struct {
	// Salt must be random, so that nobody can choose to share another source's bucket.
	Salt    uint64
	buckets [1 << tableBits]Bucket
}

// Of returns the bucket of a number, such as a label.
func (t *Table) Of(n uint64) *Bucket { return &t.buckets[n*(t.Salt|1)>>(64-tableBits)] }

// OfAddress returns the bucket of an address.
func (t *Table) OfAddress(a netip.Addr) *Bucket {
	b := a.As16()
	return t.Of(binary.BigEndian.Uint64(b[:])*(t.Salt|1) ^ binary.BigEndian.Uint64(b[8:]))
}
