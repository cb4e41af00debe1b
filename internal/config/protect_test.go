package config

import (
	"strings"
	"testing"
	"time"
)

const withMembers = `
node: {address: 192.0.2.1}
links: [{name: tunnel, udp: 192.0.2.1}]
peers: [{name: far, address: 192.0.2.9, local: 192.0.2.1, multihop: true}]
paths:
  - {name: in, fec: "ldp:192.0.2.1/32", in: {label: 16}}
  - {name: udp, fec: "ldp:192.0.2.2/32", out: {link: tunnel, next_hop: 192.0.2.2, labels: [16]}}
protect: `

// The operator's routes name the id, so no release may derive another.
func TestGroupHasSafeDefaultsAndAnIDFromItsName(t *testing.T) {
	c, err := ParseYAML(withMembers + "[{name: '123456789', members: [later]}]")
	if err != nil {
		t.Fatal(err)
	}
	const crc32OfName = 3421780262 // the check value of CRC-32
	if g := c.Groups[0]; g.NexthopID != 3e9+crc32OfName%1_000_000_000 || g.WhenNone != Keep || !g.Revertive || g.HoldOff != 0 || g.WaitToRestore != 5*time.Minute {
		t.Errorf("%+v", g)
	}
}

func TestGroupThatCannotWorkIsRefused(t *testing.T) {
	for groups, want := range map[string]string{
		"{name: g}":                  "protect[0].members",
		"{name: g, members: []}":     "protect[0].members",
		"{name: g, members: [a, a]}": "a is in the list twice",
		"{name: g, members: [a, b, c, d, e, f, g, h, i]}":                                "protect[0].members",
		"{name: g, members: [far]}":                                                      "a multihop peer is no next hop",
		"{name: g, members: [in]}":                                                       "it has no outgoing side",
		"{name: g, members: [udp]}":                                                      "no user traffic passes a udp link",
		"{name: g, members: [a], nexthop_id: 0}":                                         "protect[0].nexthop_id",
		"{name: g, members: [a], when_none: withdraw}":                                   "it has none; add routes",
		"{name: g, members: [a], routes: [10.0.0.0/8, 10.0.0.0/8]}":                      "has that route too",
		"{name: g, members: [a]}, {name: g, members: [b]}":                               "has that name too",
		"{name: g, members: [a], nexthop_id: 7}, {name: h, members: [b], nexthop_id: 7}": "has the id 7 too",
	} {
		if _, err := ParseYAML(withMembers + "[" + groups + "]"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", groups, err)
		}
	}
}
