package steady

import (
	"slices"
	"strings"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestFormComparesAllButWhatMayChangeOnTheWay(t *testing.T) {
	const label, gal = "000641ff", "000640ff 0000d101"
	packet := wiretest.Hex("20c00318 00000001 00000002 00002710 00002710 00000000")
	v4, v6 := wiretest.UDP("192.0.2.1:49152", "127.0.0.1:3784", packet), wiretest.UDP("[2001:db8::1]:49152", "[::1]:3784", packet)
	alert := wiretest.Under("46000038 00000000 01110000 c0000201 7f000001 94040000 c0000ec8 00200000", packet)
	const (
		mask4 = "ff00ffff 00003fff ffff0000 ffffffff ffffffff"
		mask6 = "f0000000 ffffffff" + "ffffffffffffffffffffffffffffffff ffffffffffffffffffffffffffffffff"
		udp   = "ffffffff ffff0000"
	)
	for name, tc := range map[string]struct {
		above string
		rest  []byte
		want  string // between what is above and the BFD packet
	}{
		"IPv4":           {"", v4, mask4 + udp},
		"IPv6":           {"", v6, mask6 + udp},
		"IPv4 option":    {label, alert, mask4 + "ffffffff" + udp},
		"labelled IPv6":  {label, v6, mask6 + udp},
		"16 labels":      {strings.Repeat("000640ff", 15) + label, v4, mask4 + udp},
		"G-ACh":          {gal + "10000022", packet, ""},
		"IPv4 in an ACH": {label + "10000021", v4, mask4 + udp},
	} {
		a := &Arrival{Frame: wiretest.Under(tc.above, tc.rest), Labelled: tc.above != ""}
		ones := func(n int) []byte { return slices.Repeat([]byte{0xff}, n) }
		var want [formLen]byte
		copy(want[:], slices.Concat(ones(len(a.Frame)-len(tc.rest)), wiretest.Hex(tc.want), ones(len(packet))))
		if got := maskFor(a); got != want {
			t.Errorf("%s:\n got %x\nwant %x", name, got, want)
		}
	}
}
