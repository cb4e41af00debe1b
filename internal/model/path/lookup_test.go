package path

import (
	"net/netip"
	"testing"

	"github.com/lspoam/lspoam/lspping"
)

func TestRequestFindsTheBindingThatItNames(t *testing.T) {
	sid := func(igp lspping.IGP) lspping.FEC { return lspping.PrefixSID{Prefix: ownPrefix, IGP: igp} }
	ldp, toHere, toThere := fewFECs[0], lspping.PWID{Src: there, Dst: here, ID: 1}, lspping.PWID{Src: here, Dst: there, ID: 1}
	for _, c := range []struct {
		name         string
		asked, bound lspping.FEC
		want         bool
	}{
		{"generic prefix", lspping.Generic{Prefix: ownPrefix}, ldp, true},
		{"another protocol", lspping.BGP{Prefix: ownPrefix}, ldp, false},
		{"LDP for a generic binding", ldp, lspping.Generic{Prefix: ownPrefix}, false},
		{"request for any IGP", sid(lspping.AnyIGP), sid(lspping.OSPF), true},
		{"binding of any IGP", sid(lspping.ISIS), sid(lspping.AnyIGP), true},
		{"another IGP", sid(lspping.ISIS), sid(lspping.OSPF), false},
		{"pseudowire as the far end writes it", toHere, toHere, true},
		{"pseudowire as this end writes it", toHere, toThere, true},
		{"pseudowire asked the wrong way", toThere, toThere, false},
	} {
		table := tableOf(ending("a", c.bound, 100))
		if found := table.Ending(c.asked, 100) != nil; found != c.want || table.Binds(c.asked) != c.want || table.Ending(c.asked, 101) != nil {
			t.Errorf("%s: found is %v, want %v, and only under label 100", c.name, found, c.want)
		}
	}
}

func TestPathThatDoesNotSayIsTransitOnlyIfTheTTLExpiredAndItsFECEndsElsewhere(t *testing.T) {
	for prefix, want := range map[netip.Prefix]int{ownPrefix: 0, farPrefix: 1} {
		p := ending("a", lspping.LDP{Prefix: prefix}, 100)
		p.Out = &Out{}
		table := tableOf(p)
		if expired, other := table.Switching(100, true), table.Switching(100, false); len(expired) != want || len(other) != 0 {
			t.Errorf("%v: %d paths with an expired TTL, and %d without", prefix, len(expired), len(other))
		}
	}
}
