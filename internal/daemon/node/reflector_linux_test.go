package node

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// Each socket is on loopback: the reflector's on .2, the initiator's on .1.
const reflectorConfig = `
node: {address: 127.88.4.2}
links: [{name: core, udp: 127.88.4.2}, {name: tunnel, l2tp_udp: 127.88.4.2}]
keys: [{id: 1, type: keyed-sha1, secret: k}]
reflector: {discriminators: [{discriminator: 1}, {discriminator: 2, key: 1}], from: [127.88.4.1/32], rate: 100000000, rate_per_source: 100000000}
paths:
  - {name: pw, fec: "pwid:src=192.0.2.1,dst=192.0.2.2,id=1,type=5", in: {label: 100}, out: {link: core, next_hop: "127.88.4.1:50000", labels: [101]}, vccv: {}, reflect: {discriminator: 1}}
  - {name: l2, fec: l2tp, in: {session: 100, cookie: "00c0ffee"}, out: {link: tunnel, next_hop: "127.88.4.1:50000", session: 101, cookie: "00c0ffee"}, reflect: {discriminator: 1}}`

// A load is a kind of request, and the port that it goes to.
type load struct {
	name    string
	port    uint16
	request []byte
}

// A bench is a reflector that is stepped by hand, and an initiator's socket.
type bench struct {
	*Node
	tb        testing.TB
	initiator *link.UDP
	frames    [link.BatchSize]frame.Frame
	errs      [link.BatchSize]error
}

func listen(tb testing.TB, address string) *link.UDP {
	l, err := link.ListenUDP(netip.MustParseAddrPort(address), frame.RoutedBFD)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = l.Close() })
	return l
}

func newBench(tb testing.TB) (*bench, []load) {
	must := func(err error) {
		if err != nil {
			tb.Fatal(err)
		}
	}
	c, err := config.ParseYAML(reflectorConfig)
	must(err)
	must(c.KeepOnlyReflectors())
	host, err := NewSystem()
	must(err)
	tb.Cleanup(host.Close)
	n, err := New(c, host, zap.NewNop())
	must(err)
	must(n.AddConfiguredPaths())
	n.Loop.Step()

	request := wiretest.Hex("20c2 03 18 0000000a 00000001 0000c350 00000000 00000000")
	return &bench{Node: n, tb: tb, initiator: listen(tb, "127.88.4.1:50000")}, []load{
		{"ip", 7784, request},
		{"pw-ach", 6635, wiretest.Under("000641ff 10000008", request)},
		{"pw-udp", 6635, wiretest.Under("000641ff 10000021", wiretest.OneHopUDP("127.88.4.1:50000", "127.0.0.1:7784", request))},
		{"l2tp-ach", 1701, wiretest.Under("00030000 00000064 00c0ffee 80000008", request)},
		{"ip-sha1", 7784, c.Keys[1].Sign(wiretest.Hex("20c2 03 18 0000000a 00000002 0000c350 00000000 00000000"), 1)},
	}
}

// batchesPerRound keeps a round within the socket buffers of an unprivileged user.
const batchesPerRound = 3

// round sends requests, has serve answer them, and returns the time spent in serve.
func (b *bench) round(request []byte, to netip.AddrPort, serve func()) (spent time.Duration) {
	for i := range b.frames {
		b.frames[i] = frame.Frame{Data: request, Peer: to}
	}
	for range batchesPerRound {
		b.initiator.Send(b.frames[:], b.errs[:])
	}
	for missing, began := batchesPerRound*link.BatchSize, time.Now(); missing > 0; {
		start := time.Now()
		serve()
		spent += time.Since(start)
		for n := -1; n != 0; missing -= n {
			n = len(b.initiator.Receive())
		}
		if time.Since(began) > 30*time.Second {
			b.tb.Fatalf("%d requests were not answered: %v", missing, b.Drops.Snapshot())
		}
	}
	return spent
}

func (b *bench) reflect(l load) time.Duration {
	return b.round(l.request, netip.AddrPortFrom(b.Config().Node.Addresses[0], l.port), func() { b.Loop.Step() })
}

func TestReflectorAllocatesNothing(t *testing.T) {
	b, loads := newBench(t)
	for _, l := range loads {
		if n := testing.AllocsPerRun(5, func() { b.reflect(l) }); n != 0 {
			t.Errorf("%s: %v allocations", l.name, n)
		}
	}
}

// BenchmarkReflector has the reflector and a bare echo loop take turns at the same
// requests, with the same sockets and batches. It gives the median round of each.
func BenchmarkReflector(b *testing.B) {
	r, loads := newBench(b)
	bare := listen(b, "127.88.4.2:50000")
	var errs [link.BatchSize]error
	echo := func() {
		for frames := bare.Receive(); len(frames) > 0; frames = bare.Receive() {
			bare.Send(frames, errs[:len(frames)])
		}
	}
	rate := func(rounds []time.Duration) float64 {
		slices.Sort(rounds)
		return batchesPerRound * link.BatchSize / rounds[len(rounds)/2].Seconds()
	}
	for _, l := range loads {
		b.Run(l.name, func(b *testing.B) {
			reflected, echoed := make([]time.Duration, b.N), make([]time.Duration, b.N)
			b.ReportAllocs()
			b.ResetTimer()
			for i := range b.N {
				reflected[i], echoed[i] = r.reflect(l), r.round(l.request, bare.LocalAddr(), echo)
			}
			b.ReportMetric(rate(reflected), "reflected/s")
			b.ReportMetric(rate(echoed), "echoed/s")
			b.ReportMetric(100*rate(reflected)/rate(echoed), "%")
			b.ReportMetric(0, "ns/op")
		})
	}
}
