package link

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	macLen = 6
	// retryInterval is the time between solicits, and before a broken subscription is opened again.
	retryInterval = time.Second
	// unusedRounds is for how many retry intervals an unused next hop stays usable. A session
	// that has been removed sends AdminDown for up to 30 s.
	unusedRounds = 35
	// needNoSolicit has the states in which the kernel has confirmed a neighbour, or is doing so.
	needNoSolicit = netlink.NUD_REACHABLE | netlink.NUD_PERMANENT | netlink.NUD_NOARP |
		netlink.NUD_INCOMPLETE | netlink.NUD_DELAY | netlink.NUD_PROBE
)

type nextHop struct {
	users     int
	unusedFor int // retry intervals
	state     int // of the kernel's entry
}

// neighbours follows the kernel's neighbour table for the next hops of one interface. It
// keeps an address after the kernel's entry has gone, because BFD, not ARP, must decide
// whether a path works.
type neighbours struct {
	kernel neighbourTable
	iface  atomic.Int32 // its index, or zero

	mu   sync.Mutex // guards hops, and writes to macs
	hops map[netip.Addr]*nextHop
	macs macTable

	cancel  context.CancelFunc
	running sync.WaitGroup
}

func newNeighbours(kernel neighbourTable) *neighbours {
	return &neighbours{kernel: kernel, hops: make(map[netip.Addr]*nextHop)}
}

func watchNeighbours() *neighbours {
	ctx, cancel := context.WithCancel(context.Background())
	n := newNeighbours(kernelNeighbours{})
	n.cancel = cancel
	n.running.Go(func() { every(ctx, func() { n.follow(ctx) }) })
	n.running.Go(func() { every(ctx, n.refresh) })
	return n
}

func (n *neighbours) index() int { return int(n.iface.Load()) }

// moveTo asks for every next hop anew, since other equipment may be at the far end now.
func (n *neighbours) moveTo(index int) {
	n.iface.Store(int32(index))
	n.mu.Lock()
	for _, hop := range n.hops {
		hop.state = netlink.NUD_NONE
	}
	n.mu.Unlock()
	n.readTable()
	n.solicitAll()
}

func (n *neighbours) stop() {
	n.cancel()
	n.running.Wait()
}

func every(ctx context.Context, f func()) {
	for ; ctx.Err() == nil; pause(ctx) {
		f()
	}
}

func pause(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(retryInterval):
	}
}

// follow returns when the subscription breaks, as it does on an overrun.
func (n *neighbours) follow(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	updates := make(chan netlink.NeighUpdate, 64)
	if err := netlink.NeighSubscribe(updates, ctx.Done()); err != nil {
		return
	}
	n.readTable()
	for u := range updates {
		if u.Type == unix.RTM_DELNEIGH {
			u.State = netlink.NUD_NONE
		}
		n.learn(u.Neigh)
	}
}

func (n *neighbours) readTable() {
	if index := n.index(); index != 0 {
		n.learn(n.kernel.list(index)...)
	}
}

// learn ignores the entries that are not of a tracked next hop.
func (n *neighbours) learn(entries ...netlink.Neigh) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, entry := range entries {
		addr, _ := netip.AddrFromSlice(entry.IP)
		hop := n.hops[addr.Unmap()]
		if hop == nil || entry.LinkIndex != n.index() {
			continue
		}
		hop.state = entry.State
		if len(entry.HardwareAddr) == macLen {
			var mac hardwareAddr
			copy(mac[:], entry.HardwareAddr)
			n.macs.set(addr.Unmap(), mac)
		}
	}
}

func (n *neighbours) lookup(addr netip.Addr) (hardwareAddr, error) {
	mac, ok := n.macs.get(addr)
	if !ok {
		return mac, ErrUnresolved
	}
	return mac, nil
}

// Track implements Link.
func (n *neighbours) Track(addr netip.Addr) {
	n.mu.Lock()
	hop := n.hops[addr]
	if hop == nil {
		hop = new(nextHop)
		n.hops[addr] = hop
	}
	hop.users++
	hop.unusedFor = 0
	first := hop.users == 1
	n.mu.Unlock()
	if first && n.index() != 0 {
		n.learn(n.kernel.get(n.index(), addr)...)
		n.solicit(addr)
	}
}

// Untrack implements Link. The address stays usable for a session's last packets.
func (n *neighbours) Untrack(addr netip.Addr) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.hops[addr].users--
}

// refresh runs once in each retry interval.
func (n *neighbours) refresh() {
	n.forgetUnused()
	n.solicitAll()
}

func (n *neighbours) forgetUnused() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for addr, hop := range n.hops {
		if hop.users == 0 {
			hop.unusedFor++
		}
		if hop.unusedFor == unusedRounds {
			delete(n.hops, addr)
			n.macs.remove(addr)
		}
	}
}

func (n *neighbours) solicitAll() {
	n.mu.Lock()
	var due []netip.Addr
	for addr, hop := range n.hops {
		if hop.needsSolicit() {
			due = append(due, addr)
		}
	}
	n.mu.Unlock()
	for _, addr := range due {
		n.solicit(addr)
	}
}

// solicit asks the kernel to resolve a next hop, if it still needs that. The system calls
// are made without the lock, so that Track does not wait for them.
func (n *neighbours) solicit(addr netip.Addr) {
	n.mu.Lock()
	hop := n.hops[addr]
	due := hop != nil && hop.needsSolicit()
	n.mu.Unlock()
	if due && n.index() != 0 {
		n.kernel.solicit(n.index(), addr)
	}
}

func (h *nextHop) needsSolicit() bool { return h.users > 0 && h.state&needNoSolicit == 0 }
