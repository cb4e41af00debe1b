package reflector

import (
	"net/netip"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func newReflector(from ...string) *Reflector {
	p := &accept.Reflector{Rate: 1000, SourceRate: 100, Targets: []path.Target{{Discriminator: 9}}}
	for _, prefix := range from {
		p.From = append(p.From, netip.MustParsePrefix(prefix))
	}
	return New(p, []netip.Addr{netip.MustParseAddr("192.0.2.2")}, 0x9e3779b97f4a7c15)
}

func request(source string, pseudowire uint32) *Request {
	r := &Request{Pseudowire: pseudowire, Packet: new(bfd.Packet)}
	r.Source, _ = netip.ParseAddrPort(source)
	r.Raw, _ = r.Packet.Parse(wiretest.Hex("20c2 03 18 00000001 00000009 00002710 00000000 00000000"))
	return r
}

func TestOnlyAllowedSourcesAreAnswered(t *testing.T) {
	everyone, some := []string{"0.0.0.0/0", "::/0"}, []string{"192.0.2.0/24"}
	for _, c := range []struct {
		from                 []string
		source               string
		routed, onPseudowire bool
	}{
		{some, "192.0.2.1:49152", true, true},
		{some, "198.51.100.1:49152", false, false},
		{nil, "192.0.2.1:49152", false, true},
		{everyone, "[2001:db8::1]:1000", true, true},
		{everyone, "192.0.2.1:7784", false, false},
		{everyone, "192.0.2.1:3784", false, true},
		{everyone, "192.0.2.1:4784", true, true},
		{some, "198.51.100.1:4784", false, false},
		{everyone, "192.0.2.1:3503", false, true},
		{everyone, "192.0.2.1:0", false, true},
		{everyone, "224.0.0.1:49152", false, false},
		{everyone, "255.255.255.255:49152", false, false},
		{everyone, "0.0.0.0:49152", false, false},
		{everyone, "127.0.0.1:49152", false, false},
		{everyone, "[::ffff:192.0.2.1]:49152", false, false},
		{nil, "[ff02::1]:49152", false, false},
	} {
		for pseudowire, want := range map[uint32]bool{0: c.routed, 100: c.onPseudowire} {
			if answer, reason := newReflector(c.from...).Answer(0, request(c.source, pseudowire)); (answer != nil) != want || (reason == drop.ReflectSource) == want {
				t.Errorf("%+v on %d: %x, %v", c, pseudowire, answer, reason)
			}
		}
	}
}

// answered offers each request every so many milliseconds, for ten seconds.
func answered(r *Reflector, every map[*Request]int) map[*Request]int {
	counts := make(map[*Request]int)
	for tick := range 10_000 {
		for request, period := range every {
			if tick%period != 0 {
				continue
			}
			if _, reason := r.Answer(bfd.Instant(time.Hour+time.Duration(tick)*time.Millisecond), request); reason == drop.None {
				counts[request]++
			}
		}
	}
	return counts
}

func TestRatesHoldForEachSourceAndForAll(t *testing.T) {
	loud, loudWire, quiet := request("192.0.2.7:49152", 0), request("", 100), request("192.0.2.8:49152", 0)
	counts := answered(newReflector("192.0.2.0/24"), map[*Request]int{loud: 1, loudWire: 1, quiet: 20})
	if counts[loud] != 1010 || counts[loudWire] != 1010 || counts[quiet] != 500 { // with the burst of a tenth of a second
		t.Errorf("%d, %d and %d", counts[loud], counts[loudWire], counts[quiet])
	}

	crowd, total := make(map[*Request]int), 0
	for label := range uint32(50) {
		crowd[request("", 16+label)] = 10
	}
	for _, n := range answered(newReflector(), crowd) {
		total += n
	}
	if total < 10_000 || total > 10_100 {
		t.Errorf("%d answers in all", total)
	}
}

func TestMemoryDoesNotGrowWithTheInitiators(t *testing.T) {
	r, q, now := newReflector("10.0.0.0/8"), request("", 0), bfd.Instant(0)
	allocations := testing.AllocsPerRun(1, func() {
		for range 100_000 {
			now, q.Packet.My = now.Add(10*time.Millisecond), q.Packet.My+1
			q.Source = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(q.Packet.My >> 16), byte(q.Packet.My >> 8), byte(q.Packet.My)}), 49152)
			r.Answer(now, q)
		}
	})
	if got := r.Statuses()[0].Answered; allocations != 0 || got != 200_000 {
		t.Errorf("%v allocations for %d answers", allocations, got)
	}
}
