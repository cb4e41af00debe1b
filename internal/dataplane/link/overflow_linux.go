package link

import (
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// filteredOverflows counts the overflows of a socket whose filter refuses user traffic. The
// kernel has one count for both, so its growth is taken for overflows only when the queue
// is found nearly full. It then includes what the filter refused since the last update.
type filteredOverflows struct {
	seen  atomic.Uint32 // the kernel's count at the last update
	total atomic.Uint64
}

// update must follow each read of a whole batch, since a full queue shows only then.
func (o *filteredOverflows) update(s *socket) {
	info := s.memoryInfo()
	drops := info[unix.SK_MEMINFO_DROPS]
	before := o.seen.Swap(drops)
	grown := int32(drops - before) // negative if a later update has overtaken this one
	if grown > 0 && info[unix.SK_MEMINFO_RMEM_ALLOC] > info[unix.SK_MEMINFO_RCVBUF]/4*3 {
		o.total.Add(uint64(grown))
	}
}
