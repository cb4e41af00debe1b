package bpf

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/model/path"
)

// neighbourInterval is the time between two readings of the neighbour table while a path is
// blocked. Traffic to a next hop whose MAC address is new passes for at most that long.
const neighbourInterval = 250 * time.Millisecond

// A neighbour is an IP address on an interface.
type neighbour struct {
	index   int
	address netip.Addr
}

// A blockedPath is a path whose outgoing traffic is to be dropped.
type blockedPath struct {
	path    *path.Path
	flow    flowKey
	nextHop neighbour // its address is not valid if the path gives a MAC address
}

// An outBlocker keeps the kernel's map of the paths whose outgoing traffic is blocked. The keys
// hold MAC addresses, so a goroutine follows the neighbour table. Only add needs it not to be nil.
type outBlocker struct {
	netlink *netlink.Handle
	inUse   *ebpf.Variable
	stop    context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	paths   map[string]blockedPath // by name
	entries table[programOutKey]   // of the paths whose next hop has been resolved
	macs    map[neighbour]path.MAC
	readAt  time.Time // when macs was read
}

func newOutBlocker(objects *programObjects) (*outBlocker, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("cannot read the neighbour table: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	b := &outBlocker{
		netlink: handle, inUse: objects.LspoamBlocksOut, stop: stop,
		paths: make(map[string]blockedPath), entries: newTable[programOutKey](objects.LspoamBlockedOut, hasFlowLabel),
	}
	b.running.Go(func() { b.follow(ctx) })
	return b, nil
}

func hasFlowLabel(p *path.Path) []byte {
	if p.Out.FlowLabel {
		return []byte{1}
	}
	return []byte{0}
}

// add blocks a path that leaves by the interface with that index.
func (b *outBlocker) add(p *path.Path, flow flowKey, index int) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	// One reading serves all the paths that fail together.
	if time.Since(b.readAt) > neighbourInterval {
		b.readNeighbours()
	}
	blocked := blockedPath{p, flow, neighbour{index, p.Out.NextHop.Addr().WithZone("")}}
	if err := cmp.Or(b.inUse.Set(true), b.write(blocked)); err != nil {
		return err
	}
	b.paths[p.Name] = blocked
	return nil
}

// write brings a path's entry up to date. If the kernel has forgotten the next hop, as it does
// during an outage, the entry stays as it is.
func (b *outBlocker) write(p blockedPath) error {
	mac, known := p.path.Out.MAC, true
	if p.nextHop.address.IsValid() {
		mac, known = b.macs[p.nextHop]
	}
	key := programOutKey{Flow: p.flow}
	if multicast := mac[0]&1 != 0; !multicast {
		copy(key.NextHop[:], mac[:])
	}
	if !known || b.entries.keys[p.path.Name] == key {
		return nil
	}
	b.entries.remove(p.path.Name)
	return b.entries.add(key, p.path)
}

func (b *outBlocker) readNeighbours() {
	entries, _ := b.netlink.NeighList(0, netlink.FAMILY_ALL) // the next reading finds what this one missed
	b.macs, b.readAt = make(map[neighbour]path.MAC), time.Now()
	for _, entry := range entries {
		address, ok := netip.AddrFromSlice(entry.IP)
		if ok && len(entry.HardwareAddr) == len(path.MAC{}) {
			b.macs[neighbour{entry.LinkIndex, address.Unmap()}] = path.MAC(entry.HardwareAddr)
		}
	}
}

func (b *outBlocker) follow(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(neighbourInterval):
			b.refresh()
		}
	}
}

func (b *outBlocker) refresh() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.paths) == 0 {
		return
	}
	b.readNeighbours()
	for _, p := range b.paths {
		_ = b.write(p) // the next round tries again
	}
}

func (b *outBlocker) remove(name string) {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.paths, name)
	b.entries.remove(name)
	if len(b.paths) == 0 {
		_ = b.inUse.Set(false) // if it stays set, that only costs lookups
	}
}

func (b *outBlocker) names() []string {
	if b == nil {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Collect(maps.Keys(b.paths))
}

func (b *outBlocker) close() {
	if b == nil {
		return
	}
	b.stop()
	b.running.Wait()
	b.netlink.Close()
}
