package frame

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestTappedDatagramGetsTheKernelsChecks(t *testing.T) {
	const message = "message!"
	for _, version := range []struct {
		src, dst, pseudoHeaderSum string
		noChecksum                drop.Reason
	}{
		{"192.0.2.1:49152", "192.0.2.2:3784", "8425", drop.None},
		{"[2001:db8::1]:49152", "[2001:db8::2]:4784", "5b96", drop.UDPChecksum},
	} {
		src, dst := netip.MustParseAddrPort(version.src), netip.MustParseAddrPort(version.dst)
		packet := wiretest.UDP(version.src, version.dst, []byte(message))
		good := packet[len(packet)-udpHeaderLen-len(message):]
		with := func(at int, hex string) []byte {
			b := slices.Clone(good)
			copy(b[at:], wiretest.Hex(hex))
			return b
		}
		for name, tc := range map[string]struct {
			data []byte
			want drop.Reason
		}{
			"whole":              {good, drop.None},
			"bytes after it":     {slices.Concat(good, []byte{1}), drop.None},
			"checksum offloaded": {with(6, version.pseudoHeaderSum), drop.None},
			"no checksum":        {with(6, "0000"), version.noChecksum},
			"damaged":            {with(9, "00"), drop.UDPChecksum},
			"too long":           {with(4, "0011"), drop.UDPHeader},
			"too short":          {with(4, "0007"), drop.UDPHeader},
			"half a header":      {good[:4], drop.UDPHeader},
		} {
			var p Parsed
			got := p.Parse(&Frame{Data: tc.data, Protocol: TappedBFD, Peer: netip.AddrPortFrom(src.Addr(), 0), Local: netip.AddrPortFrom(dst.Addr(), 0)})
			if got != tc.want || got == drop.None && (p.Src != src || p.Dst != dst || string(p.Message) != message) {
				t.Errorf("%v, %s: %v, %+v", src, name, got, p)
			}
		}
	}
}
