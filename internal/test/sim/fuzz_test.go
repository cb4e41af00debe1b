package sim

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// fuzzedPair has a path of each kind, and one more with a key and no CV, which nothing may disturb.
func fuzzedPair(w *world) (a, b *simNode) {
	x, y := bothEnds(1, "", "cv: true, fault: true, delay: true, loss: {interval: 1s, test_interval: 1s}")
	const pw = "{name: pw, fec: 'pwid:src=192.0.2.1,dst=192.0.2.2,id=42,type=5', vccv: {}, "
	const l2 = "{name: l2, fec: l2tp, in: {session: 1, cookie: '00c0ffee'}, out: {link: l2, session: 1, cookie: '00c0ffee', next_hop: "
	x.paths = append(x.paths, "{name: t, fec: 'ldp:10.0.0.0/8', out: {link: core, next_hop: "+addrB+", labels: [500]}, monitor: {multipath: true}}",
		pw+"in: {label: 301}, out: {link: core, next_hop: "+addrB+", labels: [300]}, monitor: {sbfd: 9}}", l2+addrB+"}, monitor: {}}")
	y.paths = append(y.paths, "{name: t, fec: 'ldp:10.0.0.0/8', transit: true, in: {label: 500}, out: {link: core, next_hop: 192.0.2.3, labels: [501]}}",
		pw+"in: {label: 300}, out: {link: core, next_hop: "+addrA+", labels: [301]}, reflect: {discriminator: 9}}", l2+addrA+"}, monitor: {}}")
	x.peers, y.peers = []string{peer(addrB, addrA, "key: 7")}, []string{peer(addrA, addrB, "key: 7")}
	x.links, y.links = "{name: core, interface: eth0}, {name: l2, l2tp_udp: "+addrA+"}", "{name: core, interface: eth0}, {name: l2, l2tp_udp: "+addrB+"}"
	return w.pair(x.with("10ms", "100ms"), y.with("10ms", "100ms"))
}

var fuzzedPorts = []uint16{0, 1701, 3503, 3784, 4784, 7784}

// The input is two frames for any socket of either node. The seeds are the nodes' own traffic.
func FuzzNode(f *testing.F) {
	w := newWorld(f, 1)
	sent := w.record()
	fuzzedPair(w)
	w.run(1100 * ms)
	kinds := make(map[[4]int]bool)
	for _, p := range *sent {
		node, port := int(p.Peer.Addr().As4()[3]-1), slices.Index(fuzzedPorts, p.Peer.Port())
		channel, _ := channelOf(p.Data)
		if kind := [...]int{node, port, int(channel), len(p.Data)}; port >= 0 && !kinds[kind] {
			if kinds[kind] = true; channel == 0 && port == 0 && p.Data[4]>>4 == 4 {
				clear(p.Data[4+4*(p.Data[4]&0xf):][6:8]) // a UDP checksum would stop every change
			}
			f.Add(uint8(2*port+node), p.Data, p.Data)
		}
	}
	f.Fuzz(func(t *testing.T, to uint8, first, second []byte) {
		wiretest.Bounded(t, len(first)+len(second), 16<<20, 1000, func() {
			w := newWorld(t, 1)
			a, b := fuzzedPair(w)
			w.run(5 * ms)
			ends := []*simNode{a, b}
			for _, data := range [][]byte{first, second} {
				w.send(packet{from: netip.AddrPortFrom(ends[1-to%2].address, 49152), Frame: frame.Frame{
					Data: data, Protocol: frame.MPLS, Peer: netip.AddrPortFrom(ends[to%2].address, fuzzedPorts[int(to/2)%len(fuzzedPorts)]),
				}})
				w.run(ms)
			}
			w.run(time.Second)
			for _, n := range ends {
				// Only an exact copy of one of its own first packets has a valid digest.
				if s := n.sessions()[0]; s.Key == nil || s.State != bfd.Up || s.Downs > 0 {
					t.Fatal(brief(s))
				}
			}
		})
	})
}
