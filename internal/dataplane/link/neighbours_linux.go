package link

import (
	"context"
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	macLen = 6
	// nudgeEvery paces both nudges and the reopening of a broken subscription.
	nudgeEvery = time.Second
	// attended holds the states in which the kernel needs no nudge.
	attended = netlink.NUD_REACHABLE | netlink.NUD_PERMANENT | netlink.NUD_NOARP |
		netlink.NUD_INCOMPLETE | netlink.NUD_DELAY | netlink.NUD_PROBE
)

// A hardwareAddr is laid out as in struct sockaddr_ll.
type hardwareAddr = [8]byte

type nextHop struct {
	users int
	state int
}

// neighbours follows the kernel's neighbour table for the next hops of one
// interface. An address outlives its kernel entry: BFD, not ARP, is to say
// whether a path works.
type neighbours struct {
	iface atomic.Int32 // its index, or zero
	// resolved is replaced, never changed, so that a sender takes no lock.
	resolved atomic.Pointer[map[netip.Addr]hardwareAddr]

	mu   sync.Mutex
	hops map[netip.Addr]*nextHop

	cancel  context.CancelFunc
	running sync.WaitGroup
}

func watchNeighbours() *neighbours {
	ctx, cancel := context.WithCancel(context.Background())
	n := &neighbours{hops: make(map[netip.Addr]*nextHop), cancel: cancel}
	n.resolved.Store(&map[netip.Addr]hardwareAddr{})
	n.running.Go(func() { every(ctx, func() { n.follow(ctx) }) })
	n.running.Go(func() { every(ctx, n.nudgeAll) })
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
	n.nudgeAll()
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
	case <-time.After(nudgeEvery):
	}
}

// follow returns when the subscription breaks, as it does on an overrun.
func (n *neighbours) follow(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	updates := make(chan netlink.NeighUpdate, 64)
	if netlink.NeighSubscribe(updates, ctx.Done()) != nil {
		return
	}
	n.readTable()
	for u := range updates {
		if u.Type == unix.RTM_DELNEIGH {
			u.State = netlink.NUD_NONE
		}
		n.learn(&u.Neigh)
	}
}

func (n *neighbours) readTable() {
	table, _ := netlink.NeighList(n.index(), netlink.FAMILY_ALL) // a nudge makes up for a failure
	for i := range table {
		n.learn(&table[i])
	}
}

func (n *neighbours) learn(entry *netlink.Neigh) {
	addr, _ := netip.AddrFromSlice(entry.IP)
	n.mu.Lock()
	defer n.mu.Unlock()
	hop := n.hops[addr.Unmap()]
	if hop == nil || entry.LinkIndex != n.index() {
		return
	}
	hop.state = entry.State
	var mac hardwareAddr
	known, unresolved := n.lookup(addr.Unmap())
	if copy(mac[:], entry.HardwareAddr) == macLen && (unresolved != nil || known != mac) {
		resolved := maps.Clone(*n.resolved.Load())
		resolved[addr.Unmap()] = mac
		n.resolved.Store(&resolved)
	}
}

func (n *neighbours) lookup(addr netip.Addr) (hardwareAddr, error) {
	mac, ok := (*n.resolved.Load())[addr]
	if !ok {
		return mac, ErrUnresolved
	}
	return mac, nil
}

// Track implements Link.
func (n *neighbours) Track(addr netip.Addr) {
	n.mu.Lock()
	hop := n.hops[addr]
	isNew := hop == nil
	if isNew {
		hop = &nextHop{}
		n.hops[addr] = hop
	}
	hop.users++
	n.mu.Unlock()
	if isNew {
		n.readTable()
		n.nudgeAll()
	}
}

// Untrack implements Link. The address stays usable for a session's last packets.
func (n *neighbours) Untrack(addr netip.Addr) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.hops[addr].users--; n.hops[addr].users == 0 {
		delete(n.hops, addr)
	}
}

func (n *neighbours) nudgeAll() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for addr, hop := range n.hops {
		if hop.state&attended == 0 {
			n.nudge(addr)
		}
	}
}

// nudge makes the kernel resolve or confirm a neighbour, which our own frames
// never do because they bypass it. An empty datagram to the discard port needs
// no CAP_NET_ADMIN, as asking through netlink would.
func (n *neighbours) nudge(addr netip.Addr) {
	const discardPort = 9
	family := unix.AF_INET6
	if addr.Is4() {
		family = unix.AF_INET
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer func() { _ = unix.Close(fd) }()
	if n.index() != 0 && unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, n.index()) == nil {
		_ = unix.Sendto(fd, nil, unix.MSG_DONTROUTE, toSockaddr(netip.AddrPortFrom(addr, discardPort)))
	}
}
