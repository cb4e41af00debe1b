package config

import (
	"hash/crc32"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/model/path"
)

const (
	// MaxMembers is the most that a protection group has.
	MaxMembers = 8
	// A group without a nexthop_id gets one of so many from firstDerivedID. Routing daemons count
	// theirs from 1, and FRR's stay below 2^28.
	firstDerivedID, derivedIDs = 3_000_000_000, 1_000_000_000
	maxRoutes                  = 100_000
)

// A NexthopID names a nexthop object of the kernel.
type NexthopID uint32

// WhenNone is what a group does while none of its members is usable.
type WhenNone string

// What a group can do then.
const (
	Keep     WhenNone = "keep"
	Drop     WhenNone = "drop"
	Withdraw WhenNone = "withdraw"
)

// A Group is a protection group.
type Group struct {
	Name string
	// Members names paths or peers, the best first. They need not exist.
	Members                []string
	NexthopID              NexthopID
	Routes                 []netip.Prefix
	WhenNone               WhenNone
	HoldOff, WaitToRestore time.Duration
	Revertive              bool
}

// readGroups comes after the paths and peers.
func (c *Config) readGroups(v value) (all []*Group) {
	entries := v.list()
	if len(entries) == 0 {
		return nil
	}
	paths := make(map[string]*path.Path, len(c.Paths))
	for _, p := range c.Paths {
		paths[p.Name] = p
	}
	names, ids, routes := make(map[string]string), make(map[NexthopID]string), make(map[netip.Prefix]string)
	for _, v := range entries {
		g := readGroup(v, paths, routes)
		if other := names[g.Name]; other != "" {
			v.child("name").fail("%s has that name too", other)
		} else if other := ids[g.NexthopID]; other != "" {
			v.child("nexthop_id").fail("%s has the id %d too; give one of them another", other, g.NexthopID)
		}
		names[g.Name], ids[g.NexthopID], all = v.key, v.key, append(all, g)
	}
	return all
}

// readGroup adds to routes the key of each of the group's own.
func readGroup(v value, paths map[string]*path.Path, routes map[netip.Prefix]string) *Group {
	m := v.mapping()
	defer m.finish()
	g := &Group{Name: m.required("name").name()}
	members := m.required("members")
	for _, member := range members.listOfAtMost(MaxMembers) {
		name := member.name()
		if slices.Contains(g.Members, name) {
			member.fail("%s is in the list twice", name)
		} else if p := paths[name]; p != nil && p.Carries() != nil {
			member.fail("%s cannot carry a group's traffic: %v", name, p.Carries())
		}
		g.Members = append(g.Members, name)
	}
	if len(g.Members) == 0 {
		members.fail("it names no path or peer")
	}
	derived := firstDerivedID + int64(crc32.ChecksumIEEE([]byte(g.Name))%derivedIDs)
	g.NexthopID = NexthopID(m.get("nexthop_id").number(derived, 1, math.MaxUint32))
	for _, route := range m.get("routes").listOfAtMost(maxRoutes) {
		prefix := route.prefix()
		if other := routes[prefix]; other != "" {
			route.fail("%s has that route too", other)
		}
		routes[prefix], g.Routes = route.key, append(g.Routes, prefix)
	}
	whenNone := m.get("when_none")
	g.WhenNone = choose(whenNone, Keep, Keep, Drop, Withdraw)
	if g.WhenNone == Withdraw && len(g.Routes) == 0 {
		whenNone.fail("withdraw removes the group's own routes, and it has none; add routes")
	}
	g.HoldOff = m.get("hold_off").duration(0, 0, time.Minute)
	g.WaitToRestore = m.get("wait_to_restore").duration(5*time.Minute, 0, 24*time.Hour)
	g.Revertive = m.get("revertive").flagOr(true)
	return g
}
