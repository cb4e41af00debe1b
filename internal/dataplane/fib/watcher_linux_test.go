package fib

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/namespace"
)

// A host is a network namespace with two interfaces, and a watcher of 192.0.2.0/24 and 2001:db8:1::/48.
type host struct {
	t testing.TB
	*Watcher
}

func newHost(t testing.TB) *host {
	_, err := exec.LookPath("ip")
	namespace.Need(t, "iproute2", err)
	h := &host{t: t}
	h.ip(`link set lo up
		link add east type veth peer name west
		link set east up
		link set west up
		address add 198.51.100.1/30 dev east
		address add 2001:db8::1/64 dev east nodad
		address add 198.51.100.5/30 dev west`)
	h.Watcher, err = NewWatcher(Scope{Within: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8:1::/48")}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(h.Close)
	return h
}

func (h *host) ip(lines string) {
	h.t.Helper()
	command := exec.Command("ip", "-batch", "-")
	command.Stdin = strings.NewReader(lines)
	if output, err := command.CombinedOutput(); err != nil {
		h.t.Fatalf("%s: %v: %s", lines, err, output)
	}
}

// expect waits until the route to a prefix reads as wanted.
func (h *host) expect(prefix, want string) {
	h.t.Helper()
	var got string
	for deadline := time.Now().Add(20 * time.Second); time.Now().Before(deadline); h.Wait(h.t.Context(), time.Second) {
		if _, err := h.Update(); err != nil {
			continue // a dump may be interrupted by the change
		}
		switch route := h.Table().Routes[netip.MustParsePrefix(prefix)]; {
		case route == nil:
			got = "not followed"
		case !route.Match.IsValid():
			got = "dropped"
		default:
			got = fmt.Sprint(route.Match, ": ", h.Table().Host.Describe(route.Hops...))
		}
		if got == want {
			return
		}
	}
	h.t.Fatalf("%s is %q, want %q", prefix, got, want)
}

func TestWatcherFollowsTheRouteThatWins(t *testing.T) {
	namespace.Run(t, func() {
		h := newHost(t)
		const east, west = "no label via 198.51.100.2 dev east", "no label via 198.51.100.6 dev west"
		for _, step := range []struct{ change, want string }{
			{"route add 192.0.2.2 via 198.51.100.2 metric 20", "192.0.2.2/32: " + east},
			{"route add 192.0.2.2 via 198.51.100.6 metric 10", "192.0.2.2/32: " + west},
			{"route add blackhole 192.0.2.2 metric 5", "dropped"},
			{"route del blackhole 192.0.2.2\nroute del 192.0.2.2 metric 10", "192.0.2.2/32: " + east},
			{"route add 192.0.2.2 via 198.51.100.6 table 7\nrule add to 192.0.2.2 table 7", "192.0.2.2/32: " + west},
			{"route del 192.0.2.2 table 7", "192.0.2.2/32: " + east},
			{"route add blackhole default table 7", "dropped"},
			{"rule del to 192.0.2.2\nroute replace 192.0.2.2 metric 20 nexthop via 198.51.100.2 nexthop via 198.51.100.6", "192.0.2.2/32: " + east + ", " + west},
			{"address del 198.51.100.5/30 dev west", "192.0.2.2/32: " + east},
			{"address del 198.51.100.1/30 dev east", "dropped"}, // the kernel sends no news of that route
		} {
			h.ip(step.change)
			h.expect("192.0.2.2/32", step.want)
		}
		h.ip("route add 2001:db8:1::2 via 2001:db8::2")
		h.expect("2001:db8:1::2/128", "2001:db8:1::2/128: no label via 2001:db8::2 dev east")
		h.ip("route del 2001:db8:1::2")
		h.expect("2001:db8:1::2/128", "not followed")
	})
}

func TestWatcherFollowsNexthopObjects(t *testing.T) {
	namespace.Run(t, func() {
		h := newHost(t)
		if err := os.WriteFile("/proc/sys/net/ipv4/nexthop_compat_mode", []byte("0"), 0); err != nil {
			t.Fatal(err)
		}
		h.ip("nexthop add id 1 via 198.51.100.2 dev east\nnexthop add id 9 group 1\nroute add 192.0.2.2 nhid 9")
		h.expect("192.0.2.2/32", "192.0.2.2/32: no label via 198.51.100.2 dev east")
		h.ip("nexthop replace id 1 via 198.51.100.6 dev west")
		h.expect("192.0.2.2/32", "192.0.2.2/32: no label via 198.51.100.6 dev west")
		h.ip("nexthop del id 1")
		h.expect("192.0.2.2/32", "dropped")

		h.ip("nexthop add id 1 via 198.51.100.2 dev east\nnexthop add id 2 via 198.51.100.6 dev west")
		h.ip("nexthop add id 9 group 1,255/2,16 type resilient buckets 1 idle_timer 0\nroute add 192.0.2.2 nhid 9")
		h.expect("192.0.2.2/32", "192.0.2.2/32: no label via 198.51.100.2 dev east")
		h.ip("nexthop replace id 9 group 1,16/2,255 type resilient buckets 1 idle_timer 0")
		h.expect("192.0.2.2/32", "192.0.2.2/32: no label via 198.51.100.6 dev west")
	})
}

func TestWatchedPrefixFollowsTheRouteThatCoversIt(t *testing.T) {
	namespace.Run(t, func() {
		h := newHost(t)
		h.Watch(netip.MustParsePrefix("203.0.113.0/24"))
		h.expect("203.0.113.0/24", "dropped")
		h.ip("route add default via 198.51.100.2")
		h.expect("203.0.113.0/24", "0.0.0.0/0: no label via 198.51.100.2 dev east")
		h.ip("route add 203.0.113.0/32 via 198.51.100.2\nroute add 203.0.0.0/16 via 198.51.100.6")
		h.expect("203.0.113.0/24", "203.0.0.0/16: no label via 198.51.100.6 dev west")
		h.Unwatch(netip.MustParsePrefix("203.0.113.0/24"))
		h.expect("203.0.113.0/24", "not followed")
	})
}

func TestRouteIsFoundBehindMoreSpecificOnes(t *testing.T) {
	namespace.Run(t, func() {
		h := newHost(t)
		const whole = "192.0.2.0/24: no label via 198.51.100.6 dev west"
		h.ip("route add 192.0.2.0/24 via 198.51.100.6\nroute add 192.0.2.0 via 198.51.100.2\nroute add 192.0.2.254 via 198.51.100.2")
		h.expect("192.0.2.0/24", whole)
		h.ip("route add 192.0.2.0/25 via 198.51.100.2\nroute add 192.0.2.128/25 via 198.51.100.2")
		h.expect("192.0.2.0/24", "192.0.2.128/25: no label via 198.51.100.2 dev east")
		h.ip("route del 192.0.2.128/25")
		h.expect("192.0.2.0/24", whole)
		h.ip("route del 192.0.2.0/24\nroute add 192.0.2.128/25 via 198.51.100.2")
		h.expect("192.0.2.0/24", "not followed")
		h.ip("route add blackhole 192.0.2.0/24\nroute add 192.0.2.9 via 198.51.100.2") // an aggregate is no LSP
		h.expect("192.0.2.9/32", "192.0.2.9/32: no label via 198.51.100.2 dev east")
		h.expect("192.0.2.0/24", "not followed")
	})
}

// churn adds or deletes so many routes within 10.0.0.0/8.
func (h *host) churn(count int, change func(*netlink.Route) error) {
	for i := range count {
		to := &net.IPNet{IP: net.IPv4(10, byte(i>>16), byte(i>>8), byte(i)), Mask: net.CIDRMask(32, 32)}
		if err := change(&netlink.Route{Dst: to, Gw: net.IPv4(198, 51, 100, 2)}); err != nil {
			h.t.Fatal(err)
		}
	}
}

func TestNewsOfUnrelatedRoutesNeverLeavesTheKernel(t *testing.T) {
	namespace.Run(t, func() {
		h := newHost(t)
		h.expect("192.0.2.2/32", "not followed")
		h.churn(500, netlink.RouteAdd)
		h.ip("route add 192.0.2.2 via 198.51.100.2")
		var prefixes []string
		for deadline := time.Now().Add(20 * time.Second); !slices.Contains(prefixes, "192.0.2.2/32") && time.Now().Before(deadline); {
			h.Wait(t.Context(), time.Second)
			h.mu.Lock()
			for _, news := range h.heard {
				if route, _ := parseRoute(news.Data); news.Header.Type == unix.RTM_NEWROUTE && route.prefix.Addr().Is4() {
					prefixes = append(prefixes, route.prefix.String())
				}
			}
			h.heard = nil
			h.mu.Unlock()
		}
		if !slices.Equal(prefixes, []string{"192.0.2.2/32"}) {
			t.Errorf("news came of %d routes", len(prefixes))
		}
	})
}

// BenchmarkFollowing reports, beside 100,000 unrelated routes, the time of the first read, and the
// median time from a change of a route until Update returns it.
func BenchmarkFollowing(b *testing.B) {
	namespace.Run(b, func() {
		h := newHost(b)
		h.churn(100_000, netlink.RouteAdd)
		began := time.Now()
		h.expect("192.0.2.2/32", "not followed")
		b.ReportMetric(time.Since(began).Seconds()*1000, "ms/first-read")
		var took []time.Duration
		for i := range 101 {
			gateway, name := net.IPv4(198, 51, 100, byte(2+i%2*4)), []string{"east", "west"}[i%2]
			began := time.Now()
			if err := netlink.RouteReplace(&netlink.Route{Dst: &net.IPNet{IP: net.IPv4(192, 0, 2, 2), Mask: net.CIDRMask(32, 32)}, Gw: gateway}); err != nil {
				b.Fatal(err)
			}
			h.Wait(b.Context(), time.Second)
			h.expect("192.0.2.2/32", fmt.Sprintf("192.0.2.2/32: no label via %v dev %s", gateway, name))
			took = append(took, time.Since(began))
		}
		slices.Sort(took)
		b.ReportMetric(took[len(took)/2].Seconds()*1000, "ms/change")
	})
}
