package accept

import (
	"net/netip"
	"testing"
)

func TestAddressHasExactlyItsRateAmongMoreAddressesThanAreRemembered(t *testing.T) {
	g := NewGate(&Policy{From: allowed, RequestRate: 10})
	addr, passed := netip.MustParseAddr("2001:db8::"), 0
	for range 3 * maxLimiters {
		addr = addr.Next()
		for _, from := range []netip.Addr{addr, addrA} {
			ok := g.AllowRequest(start, from)
			if ok {
				passed++
			}
		}
	}
	if late := flood(g, start, addrB); passed != 3*maxLimiters+10 || late != 10 {
		t.Errorf("%d requests passed, and %d of a new address", passed, late)
	}
}
