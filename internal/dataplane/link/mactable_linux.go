package link

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"
	"sync/atomic"
)

// A hardwareAddr is laid out as in struct sockaddr_ll.
type hardwareAddr = [8]byte

type macEntry struct {
	addr netip.Addr
	mac  hardwareAddr
}

// macBuckets has a power of two as its length. A bucket's list is replaced, never changed.
type macBuckets []atomic.Pointer[[]macEntry]

// A macTable is a hash table of the next hops' Ethernet addresses. The packet loop reads it
// without a lock, and a write copies only one bucket. Writers must exclude each other. The
// zero value is empty.
type macTable struct {
	buckets atomic.Pointer[macBuckets] // nil while it is empty
	count   int
}

func (b macBuckets) of(addr netip.Addr) *atomic.Pointer[[]macEntry] {
	const odd = 0x9e3779b97f4a7c15
	raw := addr.As16()
	hash := (binary.BigEndian.Uint64(raw[:])*odd ^ binary.BigEndian.Uint64(raw[8:])) * odd
	index, _ := bits.Mul64(hash, uint64(len(b)))
	return &b[index]
}

func entriesOf(bucket *atomic.Pointer[[]macEntry]) []macEntry {
	if entries := bucket.Load(); entries != nil {
		return *entries
	}
	return nil
}

func (t *macTable) get(addr netip.Addr) (mac hardwareAddr, ok bool) {
	if b := t.buckets.Load(); b != nil {
		for _, e := range entriesOf(b.of(addr)) {
			if e.addr == addr {
				return e.mac, true
			}
		}
	}
	return mac, false
}

func (t *macTable) set(addr netip.Addr, mac hardwareAddr) {
	old, known := t.get(addr)
	if known && old == mac {
		return
	}
	if !known {
		t.count++
		t.resize()
	}
	t.buckets.Load().replace(addr, macEntry{addr, mac})
}

func (t *macTable) remove(addr netip.Addr) {
	if _, known := t.get(addr); known {
		t.buckets.Load().replace(addr)
		t.count--
		t.resize()
	}
}

// replace takes out the address's entry and puts in the given one, if any, in a single step.
func (b macBuckets) replace(addr netip.Addr, with ...macEntry) {
	bucket := b.of(addr)
	others := slices.DeleteFunc(slices.Clone(entriesOf(bucket)), func(e macEntry) bool { return e.addr == addr })
	bucket.Store(new(append(others, with...)))
}

// resize keeps from one to eight buckets for each entry.
func (t *macTable) resize() {
	var old macBuckets
	if b := t.buckets.Load(); b != nil {
		old = *b
	}
	switch {
	case t.count == 0:
		t.buckets.Store(nil)
	case len(old) < t.count || len(old) > 8*t.count:
		next := make(macBuckets, 1<<bits.Len(uint(t.count)))
		for i := range old {
			for _, e := range entriesOf(&old[i]) {
				next.replace(e.addr, e)
			}
		}
		t.buckets.Store(&next)
	}
}
