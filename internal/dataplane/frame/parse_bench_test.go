package frame

import (
	"net/netip"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func BenchmarkParseBFD(b *testing.B) {
	src, dst := netip.MustParseAddrPort("192.0.2.1:49152"), netip.MustParseAddrPort("127.0.0.1:3784")
	packet := wiretest.UDP(src.String(), dst.String(), wiretest.Hex("20c00318 00000001 00000009 000f4240 000f4240 00000000"))
	for name, f := range map[string]*Frame{
		"labelled": {Data: wiretest.Under("000641ff", packet), Protocol: MPLS},
		"routed":   {Data: packet[ipv4HeaderLen:], Protocol: TappedBFD, Peer: src, Local: dst},
	} {
		b.Run(name, func(b *testing.B) {
			var p Parsed
			for b.Loop() {
				p.Parse(f)
			}
		})
	}
}
