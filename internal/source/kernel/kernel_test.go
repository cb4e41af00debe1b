package kernel

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/fib"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

const (
	lo = iota + 1
	east
	west
	spare // it has no link
)

// A router has 192.0.2.1 on lo, and 198.51.100.1/30 on east.
type router struct {
	t *testing.T
	Source
	fib.Table
	node *config.Config
	now  time.Time
}

func newRouter(t *testing.T, keys string) *router {
	node, err := config.ParseYAML("node: {address: 192.0.2.1}\nlinks: [{name: e, interface: east}, {name: w, interface: west}]\nkernel: {prefixes: [192.0.2.0/24], " + keys + "}")
	if err != nil {
		t.Fatal(err)
	}
	r := &router{t: t, node: node, now: time.Unix(1000, 0)}
	r.Apply(&fib.Change{Host: &fib.Host{
		Interfaces: map[int]fib.Interface{lo: {Name: "lo", Local: true}, east: {Name: "east", Ethernet: true}, west: {Name: "west"}, spare: {Name: "spare"}},
		Indexes:    map[string]int{"lo": lo, "east": east, "west": west, "spare": spare},
		Addresses:  []fib.Address{{Prefix: netip.MustParsePrefix("192.0.2.1/32"), Interface: lo}, {Prefix: netip.MustParsePrefix("198.51.100.1/30"), Interface: east}},
	}})
	return r
}

func via(device int, last byte, labels ...mpls.Label) fib.Hop {
	return fib.Hop{Interface: device, Gateway: netip.AddrFrom4([4]byte{198, 51, 100, last}), Labels: labels}
}

var far = netip.MustParsePrefix("192.0.2.2/32")

func (r *router) route(protocol fib.Protocol, hops ...fib.Hop) {
	r.Routes[far] = &fib.Route{Match: far, Entry: fib.Entry{Protocol: protocol, Hops: hops}}
}

// restart goes on with a new source that has only what the store would hold.
func (r *router) restart() {
	var m Memory
	stored, err := json.Marshal(r.Memory())
	if err = cmp.Or(err, json.Unmarshal(stored, &m)); err != nil {
		r.t.Fatal(err)
	}
	r.Source = Resume(m)
}

// expect compares the paths whose names start with kernel- and that word.
func (r *router) expect(kind string, want ...string) {
	r.t.Helper()
	paths, _ := r.Paths(&r.Table, r.node, r.now)
	var got []string
	for _, name := range slices.Sorted(maps.Keys(paths)) {
		p := paths[name]
		text, ok := strings.CutPrefix(fmt.Sprint(name, " ", p.FEC), "kernel-"+kind+"-")
		if p.Out != nil {
			text += fmt.Sprintf(" %s %d", p.Out.Link, p.Out.Labels)
		} else if p.NoOut != nil {
			text += ": " + p.NoOut.Reason()
		}
		if ok {
			got = append(got, text)
		}
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestEachNextHopKeepsItsName(t *testing.T) {
	r := newRouter(t, "")
	r.route(0, via(east, 2, 100), via(west, 6, 200))
	r.expect("to", "192.0.2.2/32 generic:192.0.2.2/32 e [100]", "192.0.2.2/32-2 generic:192.0.2.2/32 w [200]")
	r.restart()
	r.route(0, via(west, 6, 200), via(east, 2, 100))
	r.expect("to", "192.0.2.2/32 generic:192.0.2.2/32 e [100]", "192.0.2.2/32-2 generic:192.0.2.2/32 w [200]")
	r.route(0, via(west, 6, 201))
	r.expect("to", "192.0.2.2/32-2 generic:192.0.2.2/32 w [201]")
	r.route(0, via(east, 2)) // a neighbour whose label is implicit null takes over the session
	r.expect("to", "192.0.2.2/32-2 generic:192.0.2.2/32 e []")
}

func TestRouteThatHasGoneStaysWhileRoutingReconverges(t *testing.T) {
	r := newRouter(t, "")
	r.route(0, via(east, 2, 100))
	r.expect("to", "192.0.2.2/32 generic:192.0.2.2/32 e [100]")
	delete(r.Routes, far)
	r.expect("to", "192.0.2.2/32 generic:192.0.2.2/32 e [100]")
	_, again := r.Paths(&r.Table, r.node, r.now)
	if again.Sub(r.now) != time.Second {
		t.Errorf("it changes after %v", again.Sub(r.now))
	}
	r.now = again
	r.expect("to")
}

func TestFECTypeFollowsTheRouteUnlessItIsConfigured(t *testing.T) {
	const ospf = 188
	for _, c := range []struct {
		keys     string
		protocol fib.Protocol
		want     string
	}{{"", ospf, "generic"}, {"", fib.BGP, "bgp"}, {"fec_type: ldp", ospf, "ldp"}, {"fec_type: bgp", ospf, "bgp"}, {"fec_type: generic", fib.BGP, "generic"}} {
		r := newRouter(t, c.keys)
		r.route(c.protocol, via(east, 2, 100))
		r.expect("to", "192.0.2.2/32 "+c.want+":192.0.2.2/32 e [100]")
	}
}

func TestRouteThatCannotBeWatchedSaysWhy(t *testing.T) {
	r := newRouter(t, "")
	const name = "192.0.2.2/32 generic:192.0.2.2/32: "
	r.route(0, via(spare, 2, 100))
	r.expect("to", name+"its next hop is on the interface spare, which no link has; add it to links")
	r.route(0, fib.Hop{Interface: east, OtherEncap: true})
	r.expect("to", name+"the kernel's route goes into a tunnel that is not MPLS")
	r.route(0, fib.Hop{Interface: east})
	r.expect("to", name+"the kernel's route has no next hop with an IP address")
	r.route(0, via(east, 2, make([]mpls.Label, 16)...))
	r.expect("to", name+"the kernel's route has 16 labels, and a path can have 15")
}

func TestLabelThatEndedHereStaysAnEgressUntilItIsForgotten(t *testing.T) {
	r := newRouter(t, "forget_after: 1m")
	own := []string{"192.0.2.1/32 generic:192.0.2.1/32", "198.51.100.0/30 generic:198.51.100.0/30", "198.51.100.1/32 generic:198.51.100.1/32"}
	withLabel := slices.Insert(slices.Clone(own), 1, "192.0.2.1/32-label-104 generic:192.0.2.1/32")
	r.Labels[104] = &fib.Entry{Hops: []fib.Hop{{Interface: lo}}}
	r.expect("egress", withLabel...)
	delete(r.Labels, 104)
	r.expect("egress", withLabel...)
	r.now = r.now.Add(59 * time.Second)
	r.restart()
	r.expect("egress", withLabel...)
	r.now = r.now.Add(time.Second)
	r.expect("egress", own...)

	r.Labels[104] = &fib.Entry{Hops: []fib.Hop{{Interface: lo}}}
	r.expect("egress", withLabel...)
	r.Labels[104] = &fib.Entry{Hops: []fib.Hop{via(east, 2, 7)}}
	r.expect("transit")
	r.now = r.now.Add(reusedTime)
	r.expect("egress", own...)
	r.expect("transit", "104 "+lspping.Nil{}.String()+" e [7]")
}

func TestLabelCountsOnlyForTheAddressesOfItsVRF(t *testing.T) {
	r := newRouter(t, "")
	host := &fib.Host{Interfaces: make(map[int]fib.Interface)}
	for vrf := 10; vrf < 30; vrf++ {
		host.Interfaces[vrf] = fib.Interface{Local: true}
		host.Addresses = append(host.Addresses, fib.Address{Prefix: netip.MustParsePrefix(fmt.Sprintf("10.0.0.%d/32", vrf)), Interface: vrf})
		r.Labels[mpls.Label(100+vrf)] = &fib.Entry{Hops: []fib.Hop{{Interface: vrf}}}
	}
	r.Host = host
	if paths, _ := r.Paths(&r.Table, r.node, r.now); len(paths) != 40 {
		t.Errorf("%d paths for 20 VRFs, want one with a null label and one with its own for each", len(paths))
	}
}

func TestPathOfARouteThatHasNotChangedIsNotBuiltAgain(t *testing.T) {
	r := newRouter(t, "")
	r.route(0, via(east, 2, 100))
	before, _ := r.Paths(&r.Table, r.node, r.now)
	after, _ := r.Paths(&r.Table, r.node, r.now)
	if name := "kernel-to-192.0.2.2/32"; before[name] == nil || before[name] != after[name] {
		t.Errorf("%p, and then %p", before[name], after[name])
	}
}
