package nexthop

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// A group is one that has been Set.
type group struct {
	Group
	held bool // the object with its id is lspoam's, even if someone has altered it
	made int  // how often the object has been created, which leaves it without routes
	// problem is why the object is not as it was set, and refused that the kernel would not change it.
	problem error
	refused bool
	// hadIPv4 makes its blackhole IPv4 too. An IPv6 route that got in meanwhile would keep the hops out.
	hadIPv4 bool
}

// onlyIPv4 reports whether the group has hops, and none that an IPv6 route can use.
func (g *group) onlyIPv4() bool {
	return len(g.Hops) > 0 && !slices.ContainsFunc(g.Hops, func(h Hop) bool { return !h.Gateway.Is4() })
}

// A mirror knows the kernel's nexthop objects, and changes them to suit the groups.
type mirror struct {
	socket  *socket
	objects map[ID]*object
	// written has the ids that have changed since a reading of the kernel began, if one has.
	written map[ID]bool
}

func (m *mirror) record(id ID, o *object) {
	if m.written != nil {
		m.written[id] = true
	}
	if m.objects[id] = o; o == nil {
		delete(m.objects, id)
	}
}

// take accepts a reading, but for what has been written since it began.
func (m *mirror) take(read map[ID]*object) {
	for id := range m.written {
		if read[id] = m.objects[id]; read[id] == nil {
			delete(read, id)
		}
	}
	m.objects = read
}

func (o *object) isOwnGroup() bool { return o != nil && o.protocol == protocol && o.oneBucket }

func foreign(id ID, o *object) error {
	return fmt.Errorf("nexthop %d exists and is not a group of lspoam's (its protocol is %d); give the group another nexthop_id", id, o.protocol)
}

// A plan is the members that a group is to have.
type plan struct {
	*group
	targets []target
	ids     []ID // of each target's object, or 0 while it has none
}

func (m *mirror) plan(g *group, hops []Hop) *plan {
	p := &plan{group: g, targets: make([]target, 0, len(hops)+1)}
	for _, hop := range hops {
		if t := (target{Hop: hop}); !slices.ContainsFunc(p.targets, t.equal) {
			p.targets = append(p.targets, t)
		}
	}
	if len(hops) == 0 {
		p.targets = append(p.targets, blackhole)
	} else if !slices.ContainsFunc(p.targets, anchor.equal) {
		p.targets = append(p.targets, anchor)
	}
	p.ids = make([]ID, len(p.targets))
	if now := m.objects[g.ID]; now != nil {
		for _, member := range now.members {
			o := m.objects[member.id]
			if o == nil || o.protocol != protocol || o.odd || blockAround(member.id) != blockOf(g.ID) {
				continue
			}
			if i := slices.IndexFunc(p.targets, o.equal); i >= 0 {
				p.ids[i] = member.id
			}
		}
	}
	return p
}

// converge makes the kernel have those groups, as far as it will. Those whose objects all exist go first.
func (m *mirror) converge(groups []*group) {
	var ready, waiting []*plan
	for _, g := range groups {
		g.problem, g.refused = nil, false
		// Replacing an object changes its protocol, but cannot change its kind.
		o := m.objects[g.ID]
		if g.held = o.isOwnGroup() || g.held && o != nil && o.oneBucket; o != nil && !g.held {
			g.problem = foreign(g.ID, o)
		} else if p := m.plan(g, g.Hops); slices.Contains(p.ids, 0) {
			waiting = append(waiting, p)
		} else {
			ready = append(ready, p)
		}
	}
	m.point(ready)
	m.complete(waiting)
	m.point(waiting)

	// The kernel refuses a group with an IPv4 member while an IPv6 route uses it.
	var narrower []*plan
	for _, g := range groups {
		if g.refused && errors.Is(g.problem, unix.EINVAL) && strings.Contains(g.problem.Error(), "IPv6 routes") {
			if hops := slices.DeleteFunc(slices.Clone(g.Hops), func(h Hop) bool { return h.Gateway.Is4() }); len(hops) > 0 {
				narrower = append(narrower, m.plan(g, hops))
			}
		}
	}
	m.complete(narrower)
	m.point(narrower)
}

// complete creates the objects that the plans lack. A group with no hop that can be had drops its traffic.
func (m *mirror) complete(plans []*plan) {
	m.create(plans)
	var dead []*plan
	for _, p := range plans {
		hops := p.ids[:len(p.ids)-1]
		if len(hops) > 0 && slices.Max(hops) == 0 {
			*p = *m.plan(p.group, nil)
			dead = append(dead, p)
		}
	}
	m.create(dead)
}

// create prefers IPv6 for an object without a gateway, as routes of both families can use that.
func (m *mirror) create(plans []*plan) {
	for _, family := range []uint8{unix.AF_INET6, unix.AF_INET} {
		var requests []request
		for _, p := range plans {
			for i, t := range p.targets {
				if p.ids[i] != 0 || t.Gateway.IsValid() && t.Gateway.Is4() != (family == unix.AF_INET) {
					continue
				}
				if t.blackhole && p.hadIPv4 && family == unix.AF_INET6 {
					continue
				}
				id, o := m.freeID(p.ID), &object{protocol: protocol, family: family, target: t}
				if id == 0 {
					p.fail(fmt.Errorf("the %d nexthop ids from %d are all in use; give the group another nexthop_id", blockSize, blockOf(p.ID)))
					continue
				}
				m.record(id, o)
				requests = append(requests, request{o.message(id, unix.NLM_F_CREATE|unix.NLM_F_EXCL), func(err error) {
					if err == nil {
						p.ids[i] = id
						return
					}
					m.record(id, nil)
					if errors.Is(err, unix.EEXIST) {
						delete(m.written, id)
						p.refused = true
					} else if family == unix.AF_INET6 && !t.Gateway.IsValid() {
						return
					}
					p.fail(hopError{t, err})
				}})
			}
		}
		m.socket.do(requests)
	}
}

// freeID passes over a member that has gone but is still listed, or the group would seem to have the new one.
func (m *mirror) freeID(group ID) ID {
	var listed []member
	if o := m.objects[group]; o != nil {
		listed = o.members
	}
	for id := blockOf(group); id < blockOf(group)+blockSize; id++ {
		if m.objects[id] == nil && id != group && !slices.ContainsFunc(listed, func(m member) bool { return m.id == id }) {
			return id
		}
	}
	return 0
}

func (g *group) fail(err error) {
	if g.problem == nil {
		g.problem = err
	}
}

// point gives each group the members that exist of those planned, in one message.
func (m *mirror) point(plans []*plan) {
	requests := make([]request, 0, len(plans))
	for _, p := range plans {
		ids := slices.DeleteFunc(p.ids, func(id ID) bool { return id == 0 })
		if len(ids) == 0 {
			continue
		}
		now, next := m.objects[p.ID], groupOf(ids)
		if !p.targets[0].blackhole {
			p.hadIPv4 = slices.ContainsFunc(p.targets, func(t target) bool { return t.Gateway.Is4() })
		}
		if now != nil && now.ordered() && hasMembers(now.members, ids) {
			continue
		}
		change, gone := next.message(p.ID, unix.NLM_F_REPLACE), ID(0)
		if now == nil {
			change.flags = unix.NLM_F_CREATE | unix.NLM_F_EXCL
		} else if first := now.active(); now.ordered() && hasMembers(now.members[1:], ids) && blockAround(first) == blockOf(p.ID) {
			// A failure. Unlike a replacement, this does not have the kernel walk its routes.
			change, gone, next.members = deletion(first), first, now.members[1:]
		}
		requests = append(requests, request{change, func(err error) {
			if err != nil && (gone == 0 || !errors.Is(err, unix.ENOENT)) {
				p.problem, p.refused = fmt.Errorf("the kernel refuses nexthop %d: %w", p.ID, err), true
				p.hadIPv4 = false // an IPv6 route may be why
				return
			}
			m.record(p.ID, next)
			if p.held = true; now == nil {
				p.made++
			} else if gone != 0 {
				m.record(gone, nil)
			}
			m.reclaim(p.ID, now)
		}})
	}
	m.socket.do(requests)
}

// reclaim marks for the sweep those former members of a group that someone has altered.
func (m *mirror) reclaim(id ID, former *object) {
	if former == nil {
		return
	}
	for _, member := range former.members {
		if o := m.objects[member.id]; o != nil && blockAround(member.id) == blockOf(id) {
			o.protocol = protocol
		}
	}
}

func hasMembers(members []member, ids []ID) bool {
	return slices.EqualFunc(members, ids, func(m member, id ID) bool { return m.id == id })
}

// unused returns lspoam's objects in those blocks that are in no group.
func (m *mirror) unused(blocks map[ID]bool) (ids []ID) {
	used := make(map[ID]bool, len(m.objects))
	for _, o := range m.objects {
		for _, member := range o.members {
			used[member.id] = true
		}
	}
	for id, o := range m.objects {
		if o.protocol == protocol && o.members == nil && blocks[blockAround(id)] && !used[id] {
			ids = append(ids, id)
		}
	}
	return ids
}

// delete calls failed for each object that stays.
func (m *mirror) delete(ids []ID, failed func(ID, error)) {
	requests := make([]request, len(ids))
	for i, id := range ids {
		requests[i] = request{deletion(id), func(err error) {
			if err == nil || errors.Is(err, unix.ENOENT) {
				m.record(id, nil)
			} else {
				failed(id, err)
			}
		}}
	}
	m.socket.do(requests)
}

// A hopError is the kernel's refusal of a single object. Its text costs a request, so Set does not make it.
type hopError struct {
	target
	cause error
}

func (e hopError) Unwrap() error { return e.cause }

func (e hopError) Error() string {
	if e.blackhole || e.equal(anchor) {
		return fmt.Sprintf("the kernel refuses a nexthop on lo, which must be up: %v", e.cause)
	}
	where, advice := "interface "+strconv.Itoa(e.Interface), ""
	if link, err := net.InterfaceByIndex(e.Interface); err == nil {
		where = link.Name
	}
	if e.Gateway.IsValid() {
		where += " via " + e.Gateway.String()
	}
	if len(e.Labels) > 0 && errors.Is(e.cause, unix.EOPNOTSUPP) {
		advice = "; labels need the module mpls_iptunnel"
	}
	return fmt.Sprintf("the kernel refuses the hop on %s: %v%s", where, e.cause, advice)
}
