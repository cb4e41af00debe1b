package nexthop

import (
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/mpls"
)

// An ID names a group's nexthop object, which routes use.
type ID = config.NexthopID

// A Hop is a way to send traffic. The zero value is none.
type Hop struct {
	Interface int
	// Gateway is not valid on an interface with only one far end.
	Gateway netip.Addr
	// Labels is what is pushed, top first.
	Labels []mpls.Label
}

// Equal reports whether two hops send traffic the same way.
func (h Hop) Equal(other Hop) bool {
	return h.Interface == other.Interface && h.Gateway == other.Gateway && slices.Equal(h.Labels, other.Labels)
}

// A Group is what the kernel is to have for one protection group. Its slices never change.
type Group struct {
	ID ID
	// Hops has the one that takes all traffic, and then the spares, to which the kernel itself
	// turns when a link loses its carrier. With none, the traffic is dropped.
	Hops []Hop
	// Routes are those to install through the group.
	Routes []netip.Prefix
}

// A Table is the kernel's side of the groups. It repairs what it has been set to by itself, and
// touches nothing that lspoam did not make. It is safe for concurrent use.
type Table interface {
	// Inspect changes nothing. For each of those ids that lspoam has left in the kernel, it returns
	// the hop that takes the traffic now. It fails if one is another program's, or if this process
	// may not change nexthops.
	Inspect([]ID) (map[ID]Hop, error)
	// Set returns once the kernel has been told where to send the traffic. The routes may follow later.
	Set([]Group)
	// Remove removes groups, with their routes and all others that use them. They may be an earlier process's.
	Remove([]ID)
}

// A Reporter is told what keeps the kernel from having a group as it was set, and then nil once
// that has ended. It must not block or call the Table.
type Reporter func(ID, error)
