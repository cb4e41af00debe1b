package node

import (
	"maps"
	"slices"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/dataplane/firewall"
)

// A loopbackFilter follows the links, so that the kernel ignores the OAM that they take.
type loopbackFilter struct {
	filter  *firewall.LoopbackFilter // nil until a link has an interface
	indexes []int
	// refused is set once the kernel has refused the filter. It is not tried again.
	refused bool
}

// FilterOAM implements oamFilterer. Without the filter OAM still works, so a failure is only logged.
func (s *System) FilterOAM(links map[string]int, seamlessOnly bool, log *zap.Logger) {
	f := &s.loopback
	indexes := slices.DeleteFunc(slices.Compact(slices.Sorted(maps.Values(links))), func(index int) bool { return index == 0 })
	if f.refused || slices.Equal(indexes, f.indexes) {
		return
	}
	f.indexes = indexes
	var err error
	if f.filter == nil {
		f.filter, err = firewall.NewLoopbackFilter(seamlessOnly)
	}
	if err == nil {
		err = f.filter.SetLinks(indexes)
	}
	if err != nil {
		f.close()
		f.refused = true
		log.Warn("the kernel may log, answer or forward OAM packets to 127/8; preventing that needs CAP_NET_ADMIN and nftables", zap.Error(err))
	}
}

func (f *loopbackFilter) close() {
	if f.filter != nil {
		_ = f.filter.Close()
		f.filter = nil
	}
}
