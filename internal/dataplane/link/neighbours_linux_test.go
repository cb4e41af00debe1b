package link

import (
	"errors"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/lspoam/lspoam/internal/test/namespace"
)

// A countingTable knows every neighbour below known, and counts the work that it is asked for.
type countingTable struct{ known, entriesRead, solicits int }

func hopEntry(i int) netlink.Neigh {
	mac := hopMAC(i)
	return netlink.Neigh{LinkIndex: 1, State: netlink.NUD_REACHABLE, IP: hopAddress(i).AsSlice(), HardwareAddr: mac[:macLen]}
}

func (c *countingTable) list(int) (all []netlink.Neigh) {
	for i := range c.known {
		all = append(all, hopEntry(i))
	}
	c.entriesRead += len(all)
	return all
}

func (c *countingTable) get(_ int, addr netip.Addr) []netlink.Neigh {
	c.entriesRead++
	if i := int(addr.As4()[2])<<8 | int(addr.As4()[3]); i < c.known {
		return []netlink.Neigh{hopEntry(i)}
	}
	return nil
}

func (c *countingTable) solicit(int, netip.Addr) { c.solicits++ }

func onFakeKernel(known int) (*neighbours, *countingTable) {
	kernel := &countingTable{known: known}
	n := newNeighbours(kernel)
	n.iface.Store(1)
	return n, kernel
}

func expectResolved(t *testing.T, n *neighbours, i int) {
	t.Helper()
	if mac, err := n.lookup(hopAddress(i)); err != nil || mac != hopMAC(i) {
		t.Fatalf("next hop %d: %x, %v", i, mac, err)
	}
}

func TestEachNewNextHopCostsOneReadAndAtMostOneSolicit(t *testing.T) {
	n, kernel := onFakeKernel(1500)
	for range 2 { // the second user of a next hop costs nothing
		for i := range 2000 {
			n.Track(hopAddress(i))
		}
	}
	if kernel.entriesRead != 2000 || kernel.solicits != 500 {
		t.Errorf("%+v", kernel)
	}
	for i := range 1500 {
		expectResolved(t, n, i)
	}
	if _, err := n.lookup(hopAddress(1500)); !errors.Is(err, ErrUnresolved) {
		t.Error(err)
	}
	if allocations := testing.AllocsPerRun(10, func() { _, _ = n.lookup(hopAddress(7)) }); allocations != 0 {
		t.Errorf("a lookup allocates %v times", allocations)
	}
}

func TestNextHopIsForgottenAfterItsLastPackets(t *testing.T) {
	n, kernel := onFakeKernel(1000)
	for i := range 1001 {
		n.Track(hopAddress(i))
		n.Untrack(hopAddress(i))
	}
	kernel.solicits = 0
	for range unusedRounds - 1 {
		n.refresh()
	}
	expectResolved(t, n, 999)
	n.Track(hopAddress(0))
	n.refresh()
	expectResolved(t, n, 0)
	if buckets := len(*n.macs.buckets.Load()); len(n.hops) != 1 || n.macs.count != 1 || buckets > 8 || kernel.solicits != 0 {
		t.Errorf("%d next hops, %d addresses in %d buckets, %d solicits", len(n.hops), n.macs.count, buckets, kernel.solicits)
	}
}

func TestNextHopFollowsANewAddressAndOutlivesItsKernelEntry(t *testing.T) {
	n, kernel := onFakeKernel(1)
	n.Track(hopAddress(0))
	moved := hopEntry(0)
	moved.HardwareAddr = hopEntry(5).HardwareAddr
	n.learn(moved, netlink.Neigh{LinkIndex: 1, State: netlink.NUD_FAILED, IP: moved.IP})
	n.refresh()
	if mac, err := n.lookup(hopAddress(0)); err != nil || mac != hopMAC(5) || kernel.solicits != 1 {
		t.Errorf("%x, %v, %d solicits", mac, err, kernel.solicits)
	}
}

func TestKernelGivesOneNeighbourOnRequest(t *testing.T) {
	namespace.Run(t, func() {
		n := newNeighbours(kernelNeighbours{})
		n.moveTo(interfaceWithNeighbours(t, 3))
		n.Track(hopAddress(1))
		expectResolved(t, n, 1)
		if known, unknown := n.kernel.get(n.index(), hopAddress(2)), n.kernel.get(n.index(), hopAddress(3)); len(known) != 1 || len(unknown) != 0 {
			t.Error(known, unknown)
		}
	})
}
