package loop

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
)

// An offline loop has no links, and runs each command as it is posted.
type offline struct{ *Loop }

func (*offline) Now() bfd.Instant { return 0 }

func (o *offline) Wake() {
	o.runCommands()
	for len(o.changes) > 0 {
		<-o.changes
	}
}

func newOffline() *offline {
	o := new(offline)
	o.Loop = New(Options{Clock: o, Random: rand.NewPCG(1, 2), Drops: new(drop.Counters), Accept: &accept.Policy{RequestRate: 1}})
	return o
}

// sharedTransports give sessions that all have one label, or one point-to-point interface.
var sharedTransports = map[string]func(i int) Transport{
	"label": func(int) Transport {
		return Transport{Kind: frame.BFDOnGACh, Bound: true, Provisioned: true, In: In{Label: 100}}
	},
	"interface": func(i int) Transport {
		peer := &path.Peer{Address: netip.AddrFrom4([4]byte{10, 1, byte(i >> 8), byte(i)}), Local: netip.MustParseAddr("10.0.0.1")}
		return TransportTo(peer, Adjacency{Via: link.Interface{Index: 2, PointToPoint: true}})
	},
}

func (o *offline) addAll(count int, transport func(int) Transport) {
	timers := bfd.Timers{DesiredMinTx: time.Second, RequiredMinRx: time.Second, DetectMult: 3}
	for i := 1; i <= count; i++ {
		o.Add(bfd.Config{Local: bfd.Discriminator(i), Timers: timers}, transport(i), func(*bfd.Session, bfd.Instant) {})
	}
}

func (o *offline) removeAll(count int) {
	for _, command := range []func(bfd.Discriminator){o.Retire, o.Remove} {
		for i := 1; i <= count; i++ {
			command(bfd.Discriminator(i))
		}
	}
}

func BenchmarkAddAndRemoveSessionsThatShare(b *testing.B) {
	for name, transport := range sharedTransports {
		for _, count := range []int{10_000, 20_000} {
			b.Run(fmt.Sprint(name, "/", count), func(b *testing.B) {
				for b.Loop() {
					o := newOffline()
					o.addAll(count, transport)
					o.removeAll(count)
				}
			})
		}
	}
}

func TestNothingIsKeptForSessionsThatHaveGone(t *testing.T) {
	const count = 10_000
	for name, transport := range sharedTransports {
		o, last := newOffline(), transport(count)
		listed := func() (n int) {
			for _, a := range last.farEnds(0, true) {
				n += o.peers.Len(a.peer) + o.channels.Len(a.in) + o.retirements.sending.Len(a)
			}
			return n + len(o.retirements.retired)
		}
		o.addAll(count, transport)
		if listed() < count {
			t.Fatalf("%s: only %d are listed", name, listed())
		}
		o.removeAll(count)
		if listed() != 0 {
			t.Errorf("%s: %d are still listed", name, listed())
		}
	}
}
