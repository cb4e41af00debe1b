package sim

import (
	"bytes"
	"slices"
	"testing"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

func TestDamagedPacketsAreCountedAndDisturbNoSession(t *testing.T) {
	for _, name := range []string{"auto with a key", "draft01 gach"} {
		w, x := newWorld(t, 1), dialects()[name]
		x.b.accept = "require_auth: true"
		sent := w.record()
		a, b := w.pair(x.a, x.b)
		w.run(100 * ms)
		w.carry = deliver
		// On the G-ACh an echo message has no checksum, so damage makes it another request.
		*sent = slices.DeleteFunc(*sent, func(p packet) bool { channel, _ := channelOf(p.Data); return channel == mpls.ChannelEcho })
		const count = 20_000
		for range count {
			p := (*sent)[w.random.IntN(len(*sent))]
			if p.Data = bytes.Clone(p.Data); w.random.IntN(4) == 0 {
				p.Data = p.Data[:w.random.IntN(len(p.Data))]
			} else {
				p.Data[w.random.IntN(len(p.Data))] ^= 1 << w.random.IntN(8)
			}
			w.send(p)
			w.run(ms)
		}
		var drops uint64
		for _, n := range []*simNode{a, b} {
			for _, c := range n.Drops.Snapshot() {
				drops += c
			}
		}
		if s := a.session(); !connected(a, b) || s.Downs != 0 || s.Defects != 0 || drops < count*9/10 {
			t.Errorf("%s: %d drops; %+v", name, drops, s)
		}
	}
}

// These pass every checksum, so they reach the negotiation itself.
func TestGarbledRequestsGetWellFormedRepliesAndDisturbNoSession(t *testing.T) {
	w, x := newWorld(t, 1), dialects()["rfc7759 gach"]
	x.b.accept = "expire: 1s, min_interval: 1ms"
	a, b := w.pair(x.a, x.b)
	r := w.router("192.0.2.9")
	seeds := []string{
		tpStack + disc5884 + "0003 0004 02aabbcc 000a 0004 28000000",
		tpStack + rfc7759("2d800000", "0066 000c 00002710 00002710 00000000 0067 0004 05070000 0068 0004 a0000000"),
		tpStack + "0010 0034 80000000 0001 002c 3d800000 0001 0004 80000001 0002 0010 00002710 00002710 00000000 03000000 0003 0008 c0000201 00070001",
	}
	for range 20_000 {
		request := echoRequest(2, seeds[w.random.IntN(len(seeds))])
		for range 1 + w.random.IntN(3) {
			request[w.random.IntN(len(request))] = [...]byte{0, 1, 4, 0xff, byte(w.random.Uint32())}[w.random.IntN(5)]
		}
		r.send(addrB+":0", frame.MPLS, wiretest.Under(label100, r.udp(3503, request)))
		w.run(ms)
	}
	var codes []lspping.ReturnCode
	for _, p := range r.at(1000) {
		m, err := lspping.Parse(p.Data)
		if err != nil {
			t.Fatalf("%x: %v", p.Data, err)
		}
		codes = append(codes, m.Result.Code)
	}
	slices.Sort(codes)
	if codes = slices.Compact(codes); len(codes) < 10 || !connected(a, b) || a.session().Downs != 0 {
		t.Errorf("codes %d; %+v", codes, a.session())
	}
}
