package link

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/lspoam/lspoam/internal/test/namespace"
)

func hopAddress(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 1, byte(i >> 8), byte(i)}) }

func hopMAC(i int) hardwareAddr { return hardwareAddr{2, 0, 0, 0, byte(i >> 8), byte(i)} }

// interfaceWithNeighbours makes a veth pair, with so many permanent neighbours on one end.
func interfaceWithNeighbours(t testing.TB, count int) (index int) {
	t.Helper()
	veth := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "near", Flags: net.FlagUp}, PeerName: "far"}
	namespace.Need(t, "veth interfaces", netlink.LinkAdd(veth))
	t.Cleanup(func() { _ = netlink.LinkDel(veth) })
	for i := range count {
		mac := hopMAC(i)
		if err := netlink.NeighAdd(&netlink.Neigh{LinkIndex: veth.Index, State: netlink.NUD_PERMANENT, IP: hopAddress(i).AsSlice(), HardwareAddr: mac[:macLen]}); err != nil {
			t.Fatal(err)
		}
	}
	return veth.Index
}

func BenchmarkTrackDistinctNextHops(b *testing.B) {
	namespace.Run(b, func() {
		for _, count := range []int{500, 1000, 2000} {
			b.Run(fmt.Sprint(count), func(b *testing.B) {
				index := interfaceWithNeighbours(b, count)
				for b.Loop() {
					n := watchNeighbours()
					n.moveTo(index)
					for i := range count {
						n.Track(hopAddress(i))
					}
					b.StopTimer()
					n.stop()
					b.StartTimer()
				}
			})
		}
	})
}
