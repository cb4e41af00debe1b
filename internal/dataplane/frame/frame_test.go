package frame

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

func TestMain(m *testing.M) { wiretest.RunSeeded(m) }

func TestIPAndUDPAgreeWithGopacket(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ends := rapid.SampledFrom([][2]string{{"192.0.2.1:49152", "127.1.2.3:3784"}, {"[2001:db8::1]:3503", "[::1]:1000"}}).Draw(t, "ends")
		h := Headers{Src: netip.MustParseAddrPort(ends[0]), Dst: netip.MustParseAddrPort(ends[1]), TTL: 1}
		template := NewTemplate(&h)
		for range 3 { // a refill must leave nothing of the last message
			message := rapid.SliceOfN(rapid.Byte(), 1, 99).Draw(t, "message")
			theirs, ours := wiretest.UDP(ends[0], ends[1], message), bytes.Clone(template.Fill(message))
			for _, packet := range [][]byte{theirs, ours} {
				var p Parsed
				padded := Frame{Data: slices.Concat(packet, []byte{1, 2, 3}), Protocol: template.Protocol()}
				if reason := p.Parse(&padded); reason != drop.None || p.Src != h.Src || p.Dst != h.Dst || !bytes.Equal(p.Message, message) {
					t.Fatalf("%x: %v, %+v", packet, reason, p)
				}
			}
			if h.Src.Addr().Is4() { // gopacket leaves Don't Fragment clear
				ours[6], ours[10], ours[11] = 0, theirs[10], theirs[11]
			}
			if !bytes.Equal(ours, theirs) {
				t.Fatalf("\n  ours %x\ntheirs %x", ours, theirs)
			}
		}
	})
}

func TestEachFlawHasItsReason(t *testing.T) {
	const label = "000641ff"
	ipv4 := func(at int, to byte) []byte {
		b := wiretest.UDP("192.0.2.1:49152", "127.0.0.1:3784", []byte("message!"))
		b[at] = to
		return wiretest.Under(label, b)
	}
	ipv6 := func(change func(b []byte)) []byte {
		b := wiretest.UDP("[2001:db8::1]:49152", "[::1]:3784", []byte("message!"))
		change(b)
		return wiretest.Under(label, b)
	}
	unchecked := ipv4(26, 0)
	unchecked[4+27] = 0
	for name, tc := range map[string]struct {
		data []byte
		want drop.Reason
	}{
		"no bottom":            {wiretest.Hex("000640ff"), drop.LabelStack},
		"17 labels":            {append(bytes.Repeat(wiretest.Hex("000640ff"), 16), ipv4(0, 0x45)...), drop.LabelStack},
		"16 labels":            {append(bytes.Repeat(wiretest.Hex("000640ff"), 15), ipv4(0, 0x45)...), drop.None},
		"GAL without ACH":      {wiretest.Hex("0000d101 45000000"), drop.ACH},
		"unknown channel":      {wiretest.Hex("0000d101 10007fff"), drop.UnknownChannel},
		"control word":         {wiretest.Hex(label + "00000000 ffffffff"), drop.NotOAM},
		"nothing":              {wiretest.Hex(label), drop.NotOAM},
		"cut IPv4":             {ipv4(0, 0x45)[:30], drop.IPHeader},
		"IPv4 checksum":        {ipv4(8, 2), drop.IPHeader},
		"other port":           {ipv4(22, 0), drop.NotOAM},
		"UDP length":           {ipv4(25, 17), drop.UDPHeader},
		"UDP checksum":         {ipv4(30, 0), drop.UDPChecksum},
		"no UDP checksum":      {unchecked, drop.None},
		"IPv6 without one":     {ipv6(func(b []byte) { b[46], b[47] = 0, 0 }), drop.UDPChecksum},
		"IPv6 length":          {ipv6(func(b []byte) { b[5]++ }), drop.IPHeader},
		"overlong hop options": {ipv6(func(b []byte) { b[6], b[41] = 0, 2 }), drop.IPHeader},
		"TCP":                  {ipv6(func(b []byte) { b[6] = 6 }), drop.NotOAM},
	} {
		if got := new(Parsed).Parse(&Frame{Data: tc.data, Protocol: MPLS}); got != tc.want {
			t.Errorf("%s: %v, want %v", name, got, tc.want)
		}
	}
}

func TestBottomLabelSkipsSpecialAndEntropyLabels(t *testing.T) {
	h := Headers{Labels: mpls.Stack{{Label: 100}, {Label: 200}, {Label: mpls.EntropyIndicator}, {Label: 999}, {Label: mpls.ExplicitNull}}}
	if got := h.BottomLabel(); got != 200 {
		t.Error(got)
	}
}
