package metrics

import (
	"errors"
	"net"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/namespace"
)

func TestPortIsHeldBeforeItsAddressAppearsAndServedAfter(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	namespace.Run(t, func() {
		lo, err := netlink.LinkByName("lo")
		must(err)
		must(netlink.LinkSetUp(lo))
		for _, text := range []string{"192.0.2.1:9884", "[2001:db8::1]:9884"} {
			at := netip.MustParseAddrPort(text)
			l, err := Listen(t.Context(), at)
			must(err)
			if _, err := Listen(t.Context(), at); !errors.Is(err, unix.EADDRINUSE) {
				t.Errorf("a second listener on %v: %v", at, err)
			}
			added := make(chan netlink.RouteUpdate, 16)
			must(netlink.RouteSubscribe(added, t.Context().Done()))
			must(netlink.AddrAdd(lo, &netlink.Addr{IPNet: netlink.NewIPNet(at.Addr().AsSlice()), Flags: unix.IFA_F_NODAD}))
			// IPv6 adds the address's local route a moment later.
			for route := range added {
				if route.Route.Type == unix.RTN_LOCAL {
					break
				}
			}
			client, err := new(net.Dialer).DialContext(t.Context(), "tcp", text)
			must(err)
			server, err := l.Accept()
			must(err)
			must(errors.Join(client.Close(), server.Close(), l.Close()))
		}
	})
}
