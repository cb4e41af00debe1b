package nexthop

import (
	"fmt"
	"net/netip"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

const (
	to4, to6       = "198.18.0.0", "2001:db8:1::"
	ownRoutes      = "route show table all proto 173"
	operatorsRoute = "route add 198.18.0.0/24 nhid 4000000001"
)

var bothFamilies = append(prefixes(0, 1), netip.MustParsePrefix(to6+"/48"))

func TestTrafficFollowsTheFirstHopAndIsDroppedWithNone(t *testing.T) {
	inRig(t, func(r *rig) {
		for _, hop := range []func(int) Hop{hop6, func(i int) Hop { return Hop{Interface: 10 + i} }} {
			for _, step := range []struct {
				hops []Hop
				want string
			}{
				{[]Hop{hop(0), hop(1), hop(2)}, "f0"}, {[]Hop{hop(1), hop(2)}, "f1"}, {[]Hop{hop(2), hop(1)}, "f2"},
				{nil, nowhere}, {[]Hop{hop(0), hop(0)}, "f0"},
			} {
				r.move(bothFamilies, step.hops...)
				r.shows(ownRoutes, "nhid", 2)
				r.arrives(to4, step.want)
				r.arrives(to6, step.want)
			}
		}
		r.shows("nexthop", "proto 173", 3)
		r.Remove([]ID{site})
		r.shows("nexthop", "id", 0)
		r.shows(ownRoutes, "nhid", 0)
	})
}

func TestASwitchIsOneMessageAndIsDoneWhenSetReturns(t *testing.T) {
	inRig(t, func(r *rig) {
		r.move(nil, hop4(0), hop4(1), hop4(2))
		r.ip(operatorsRoute)
		r.arrives(to4, "f0")
		for _, hops := range [][]Hop{{hop4(1), hop4(2)}, {hop4(2), hop4(1)}} {
			before := r.written()
			r.move(nil, hops...)
			if n := r.written() - before; n != 1 {
				t.Errorf("%d messages, want 1", n)
			}
			if got, want := r.ip("route get "+to4), hops[0].Gateway.String(); !strings.Contains(got, want) {
				t.Errorf("the route is %q, want it via %s", got, want)
			}
			r.arrives(to4, fmt.Sprint("f", hops[0].Interface-10))
		}
	})
}

func (r *rig) written() uint32 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.mirror.socket.sequence
}

func TestTheOperatorsRoutesOutliveEveryLink(t *testing.T) {
	inRig(t, func(r *rig) {
		r.move(nil, hop4(0), hop4(1))
		r.ip(operatorsRoute)
		for _, fault := range []struct {
			cut  string
			mend func(int)
		}{
			{"link set dev f%d down", func(i int) { r.ip(fmt.Sprintf("link set dev f%d up", i)) }},
			{"link set dev l%d down", func(i int) { r.ip(fmt.Sprintf("link set dev l%d up", i)) }},
			{"link delete dev l%d", r.addLink},
		} {
			r.ip(fmt.Sprintf(fault.cut, 0))
			r.arrives(to4, "f1")
			r.reports("via 10.0.0.2")
			r.ip(fmt.Sprintf(fault.cut, 1))
			r.arrives(to4, nowhere)
			fault.mend(1)
			r.arrives(to4, "f1")
			fault.mend(0)
			r.arrives(to4, "f0")
			r.reports("<nil>")
		}
	})
}

func TestWithNoDaemonTheKernelTurnsToEachSpareInOrder(t *testing.T) {
	inRig(t, func(r *rig) {
		r.move(nil, hop4(0), hop6(0), hop4(2), hop6(2), Hop{Interface: 10}, hop4(1), hop6(1), Hop{Interface: 11})
		r.ip(operatorsRoute)
		r.must(r.Close())
		for _, step := range [][2]string{{"f0", "f2"}, {"f2", "f1"}} {
			r.arrives(to4, step[0])
			r.ip("link set dev " + step[0] + " down")
			r.arrives(to4, step[1])
		}
		r.ip("link delete dev l1")
		r.shows("route", "nhid 4000000001", 1)
	})
}

func TestATakeoverMovesNothingAndRemovesWhatIsStale(t *testing.T) {
	inRig(t, func(r *rig) {
		r.move(prefixes(0, 3), hop4(1), hop4(0))
		r.shows(ownRoutes, "nhid", 3)
		r.must(r.Close())
		before := r.ip("nexthop")
		r.ip(fmt.Sprintf("nexthop add id %d dev l2 proto 173", blockOf(site)+9)) // as after a crash
		r.Kernel = r.open()
		found, err := r.Inspect([]ID{site, site + 1})
		if err != nil || len(found) != 1 || !found[site].Equal(hop4(1)) {
			t.Fatalf("Inspect = %v, %v", found, err)
		}
		written := r.written()
		r.move(prefixes(0, 2), hop4(1), hop4(0))
		r.shows(ownRoutes, "nhid", 2)
		r.shows("nexthop", "dev l2", 0)
		if after, n := r.ip("nexthop"), r.written()-written; after != before || n != 1 {
			t.Errorf("%d messages made\n%sinto\n%s", n, before, after)
		}
		r.arrives(to4, "f1")
	})
}

func TestAnothersNexthopsAndRoutesAreLeftAlone(t *testing.T) {
	inRig(t, func(r *rig) {
		r.ip("nexthop add id 4000000001 dev l2", fmt.Sprintf("nexthop add id %d dev l2", blockOf(site)),
			"route add 198.18.0.0 dev l2 metric 20", "route add 198.18.0.1 dev l2 metric 7")
		before := r.ip("nexthop", "route")
		r.move(prefixes(0, 2), hop4(0))
		r.reports("not a group of lspoam's")
		if _, err := r.Inspect([]ID{site}); err == nil {
			t.Error("Inspect accepts another's id")
		}
		r.Remove([]ID{site})
		r.shows("nexthop", "id 4000000001 dev l2", 1)

		r.ip("nexthop delete id 4000000001")
		r.move(prefixes(0, 2), hop4(0))
		r.reports("another route to 198.18.0.1/32")
		r.arrives(to4, "f0")
		r.arrives("198.18.0.1", "f2")
		r.move(nil)
		r.arrives(to4, "f2")
		r.reports("<nil>")
		r.Remove([]ID{site})
		r.ip("nexthop add id 4000000001 dev l2")
		if after := r.ip("nexthop", "route"); after != before {
			t.Errorf("before:\n%safter:\n%s", before, after)
		}
	})
}

func TestWhatOthersDamageIsRepaired(t *testing.T) {
	inRig(t, func(r *rig) {
		r.move(prefixes(0, 2000), hop4(0), hop4(1))
		r.shows(ownRoutes, "nhid", 2000)
		var flood []string // more notices than a socket holds
		for _, prefix := range prefixes(0, 2000) {
			flood = append(flood, "route delete "+prefix.String())
		}
		for _, damage := range []string{
			"nexthop delete id ACTIVE", "nexthop replace id ACTIVE dev l2", "nexthop delete id 4000000001", "nexthop flush",
			"nexthop replace id 4000000001 group ACTIVE type resilient idle_timer 9",
			"route delete 198.18.0.0", strings.Join(flood, "\n"),
		} {
			r.mu.Lock()
			active := r.mirror.objects[site].active()
			r.mu.Unlock()
			t.Logf("%.70s", damage)
			r.ip(strings.ReplaceAll(damage, "ACTIVE", fmt.Sprint(active)))
			r.shows("nexthop", "proto 173", 4)
			r.shows("nexthop", "\n", 4)
			r.shows(ownRoutes, "nhid", 2000)
			r.arrives(to4, "f0")
		}
		r.ip("route replace 198.18.0.0 dev l2 metric 7")
		r.reports("another route")
		r.ip("route delete 198.18.0.0 dev l2 metric 7")
		r.arrives(to4, "f0")
	})
}

func TestASecondDaemonKeepsItsOwn(t *testing.T) {
	inRig(t, func(r *rig) {
		r.move(prefixes(0, 1), hop4(0), hop4(1))
		second := r.open()
		second.Set([]Group{{site + blocks, []Hop{hop4(1), hop4(0)}, prefixes(1, 1)}}) // in the same block
		r.arrives(to4, "f0")
		r.arrives("198.18.0.1", "f1")
		r.must(second.Close())
		r.Remove([]ID{site})
		r.shows("nexthop", "proto 173", 4)
		r.arrives("198.18.0.1", "f1")
	})
}

func TestARouteMovesBetweenGroups(t *testing.T) {
	inRig(t, func(r *rig) {
		r.move(prefixes(0, 1), hop4(0))
		r.arrives(to4, "f0")
		r.Set([]Group{{site, []Hop{hop4(0)}, nil}, {site + 1, []Hop{hop4(1)}, prefixes(0, 1)}})
		r.arrives(to4, "f1")
	})
}

func TestIPv6RoutesThroughAnIPv4GatewayAreReported(t *testing.T) {
	inRig(t, func(r *rig) {
		r.move(bothFamilies, hop4(0))
		r.reports("IPv6 routes can not use an IPv4 nexthop")
		r.arrives(to4, "f0")
		r.move(bothFamilies, hop6(1))
		r.arrives(to6, "f1")
		r.reports("<nil>")
		r.move(bothFamilies, hop6(2), hop4(0))
		r.reports("IPv6 routes can not use an IPv4 nexthop")
		r.arrives(to6, "f2")
	})
}

func TestIPv4NeedsNoIPv6(t *testing.T) {
	inRig(t, func(r *rig) {
		r.sysctl("ipv6/conf/all/disable_ipv6", "1")
		r.move(prefixes(0, 1), Hop{Interface: 10})
		r.arrives(to4, "f0")
		r.move(prefixes(0, 1))
		r.arrives(to4, nowhere)
		r.shows("nexthop", "blackhole", 1)
	})
}

func TestInspectNamesTheMissingCapability(t *testing.T) {
	inRig(t, func(r *rig) {
		result := make(chan error)
		go func() {
			runtime.LockOSThread() // the thread ends with the goroutine
			var none [2]unix.CapUserData
			err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0])
			if err == nil {
				_, err = r.Inspect([]ID{site})
			}
			result <- err
		}()
		if err := <-result; err == nil || !strings.Contains(err.Error(), "CAP_NET_ADMIN") {
			t.Errorf("Inspect: %v", err)
		}
	})
}

func TestOthersRoutesAreNotHeardOf(t *testing.T) {
	inRig(t, func(r *rig) {
		notices, err := openNotices(r.mirror.socket.port, r.router.socket.port)
		r.must(err)
		defer func() { r.must(notices.Close()) }()
		r.move(prefixes(0, 1), hop4(0))
		r.shows(ownRoutes, "nhid", 1)
		r.ip("route add 198.19.0.1 dev l2 metric 20", "route add 198.19.0.2 dev l2", "route delete 198.18.0.0")
		for b := make([]byte, readSize); ; {
			n, err := notices.Read(b)
			r.must(err)
			for m := range messages(b[:n]) {
				switch m.kind {
				case unix.RTM_NEWROUTE:
					t.Fatalf("a notice of a new route has passed the filter: %x", m.body)
				case unix.RTM_DELROUTE:
					return
				}
			}
		}
	})
}

func TestASpareThatALinkHasJustTakenDoesNotStopASwitch(t *testing.T) {
	inRig(t, func(r *rig) {
		m := &mirror{socket: r.reader, objects: make(map[ID]*object)}
		m.converge([]*group{{Group: Group{ID: site, Hops: []Hop{hop4(0), hop4(1), hop4(2)}}}})
		_, err := r.Inspect([]ID{site})
		r.must(err)
		r.ip("link set dev l2 down") // no group is set yet, so this goes unheard
		r.move(nil, hop4(1), hop4(0), hop4(2))
		r.ip(operatorsRoute)
		if got := r.ip("route get " + to4); !strings.Contains(got, "dev l1") {
			t.Errorf("the route is %q", got)
		}
	})
}

func TestManyGroupsMoveTogetherAndKeepTheirSpares(t *testing.T) {
	inRig(t, func(r *rig) {
		const n = 100
		set := func(hops ...Hop) {
			groups := make([]Group, n)
			for i := range groups {
				groups[i] = Group{site + ID(i), hops, prefixes(i, 1)}
			}
			r.Set(groups)
		}
		for _, compat := range []string{"1", "0"} {
			r.sysctl("ipv4/nexthop_compat_mode", compat)
			set(hop4(0), hop4(1))
			r.shows(ownRoutes, "nhid", n)
			for _, hops := range [][]Hop{{hop4(1)}, {hop4(2), hop4(1)}, {hop6(0), hop4(2)}, {hop6(1), hop4(2)}} {
				set(hops...)
				if got := r.ip("route get 198.18.0.99"); !strings.Contains(got, hops[0].Gateway.String()) {
					t.Errorf("the route is %q, want it via %v", got, hops[0].Gateway)
				}
				r.arrives(to4, fmt.Sprint("f", hops[0].Interface-10))
				r.shows("nexthop", "via", n*len(hops))
				r.shows("nexthop", "via "+hops[len(hops)-1].Gateway.String(), n)
			}
		}
	})
}

func TestOwnIPv6RoutesDoNotKeepTrafficFromTheOnlyHopsThatWork(t *testing.T) {
	inRig(t, func(r *rig) {
		for _, before := range [][]Hop{nil, {hop6(1)}} { // either lets the IPv6 route in
			r.move(bothFamilies, before...)
			r.shows(ownRoutes, "nhid", 2)
			r.move(bothFamilies, hop4(0))
			r.arrives(to4, "f0")
			r.reports("IPv6 routes can not use an IPv4 nexthop")
		}
		r.move(bothFamilies, hop6(1))
		r.arrives(to6, "f1")
		r.reports("<nil>")
	})
}

func TestAHopComesBackAfterASwitchDuringAReading(t *testing.T) {
	inRig(t, func(r *rig) {
		m := &mirror{socket: r.reader, objects: make(map[ID]*object)}
		g := &group{Group: Group{ID: site, Hops: []Hop{hop4(1), hop4(0), hop4(2)}}}
		m.converge([]*group{g})
		g.Hops = []Hop{hop4(0), hop4(1), hop4(2)}
		m.converge([]*group{g})
		r.ip(operatorsRoute, "link set dev l1 down", "link set dev l1 up")
		r.shows("link show dev l1", "state UP", 1)

		m.written = make(map[ID]bool)
		read, err := readObjects(r.reader)
		r.must(err)
		g.Hops = g.Hops[1:]
		m.converge([]*group{g})
		m.take(read)
		m.converge([]*group{g})
		if got := r.ip("route get " + to4); !strings.Contains(got, "dev l1") {
			t.Errorf("the route is %q, want it on l1", got)
		}
	})
}

func TestAnOutageLetsNoIPv6RouteIntoAnIPv4Group(t *testing.T) {
	inRig(t, func(r *rig) {
		r.move(nil, hop4(0))
		r.ip(operatorsRoute)
		r.move(nil)
		r.arrives(to4, nowhere)
		if exec.CommandContext(r.Context(), "ip", "route", "add", to6+"/48", "nhid", fmt.Sprint(site)).Run() == nil {
			t.Fatal("the kernel has taken an IPv6 route, and so will refuse the hop")
		}
		r.move(nil, hop4(0))
		r.arrives(to4, "f0")
	})
}
