package nexthop

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"

	"golang.org/x/sys/unix"
)

const rtaNexthopID = 30 // from linux/rtnetlink.h

// A route is one in the main table at lspoam's metric.
type route struct {
	prefix netip.Prefix
	via    ID
	own    bool
}

func (r route) message(kind, flags uint16) message {
	family := byte(unix.AF_INET6)
	if r.prefix.Addr().Is4() {
		family = unix.AF_INET
	}
	b := append(make([]byte, 0, 48), family, byte(r.prefix.Bits()), 0, 0, unix.RT_TABLE_MAIN, protocol, unix.RT_SCOPE_UNIVERSE, unix.RTN_UNICAST, 0, 0, 0, 0)
	if kind == unix.RTM_DELROUTE {
		b[7] = unix.RTN_UNSPEC
	}
	b = appendAttribute(b, unix.RTA_DST, r.prefix.Addr().AsSlice())
	return message{kind: kind, flags: flags, body: append32(append32(b, unix.RTA_PRIORITY, metric), rtaNexthopID, uint32(r.via))}
}

// parseRoute takes what the kernel has sent.
func parseRoute(b []byte) (r route, ok bool) {
	to := netip.IPv6Unspecified()
	if b[0] == unix.AF_INET {
		to = netip.IPv4Unspecified()
	}
	for kind, value := range attributes(b[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_DST:
			to, _ = netip.AddrFromSlice(value)
		case unix.RTA_PRIORITY:
			ok = native.Uint32(value) == metric
		case rtaNexthopID:
			r.via = ID(native.Uint32(value))
		}
	}
	r.prefix, r.own = netip.PrefixFrom(to, int(b[1])), b[5] == protocol
	return r, ok && b[4] == unix.RT_TABLE_MAIN
}

// A routeSet is the routes that a group is to have.
type routeSet struct {
	prefixes []netip.Prefix
	made     int // as in group
	// onlyIPv4 withdraws the IPv6 routes, for which the kernel would refuse all the group's hops.
	onlyIPv4 bool
}

// same needs no look at the prefixes, as a Group's slices never change.
func (s routeSet) same(other routeSet) bool {
	return s.made == other.made && s.onlyIPv4 == other.onlyIPv4 &&
		len(s.prefixes) == len(other.prefixes) && (len(s.prefixes) == 0 || &s.prefixes[0] == &other.prefixes[0])
}

// A router installs and withdraws the groups' own routes, for one goroutine.
type router struct {
	socket    *socket
	stop      <-chan struct{}
	installed map[netip.Prefix]ID // by any lspoam; nil when that is not known
	sets      map[ID]routeSet     // as last asked for
	problems  map[ID]error
	madeWay   bool // the last converge withdrew an IPv6 route, so an IPv4 hop may now be taken
}

func (r *router) read() error {
	installed := make(map[netip.Prefix]ID)
	for _, family := range []byte{unix.AF_INET, unix.AF_INET6} {
		header := make([]byte, unix.SizeofRtMsg)
		header[0], header[5] = family, protocol // the kernel sends no others
		err := r.socket.dump(unix.RTM_GETROUTE, header, func(b []byte) {
			if found, ok := parseRoute(b); ok && found.own {
				installed[found.prefix] = found.via
			}
		})
		if err != nil {
			return fmt.Errorf("the routes cannot be read: %w", err)
		}
	}
	r.installed = installed
	return nil
}

// converge makes the kernel have those routes. Since the last call, someone else has changed the
// routes to the prefixes in touched, or any routes if lost.
func (r *router) converge(sets map[ID]routeSet, touched []route, lost bool) {
	before, changed := r.sets, make(map[ID]bool)
	for id, set := range sets {
		old, known := before[id]
		changed[id] = !known || !set.same(old) || r.problems[id] != nil
		// An earlier process's group may have routes, and one that was made again has lost them.
		lost = lost || !known || set.made != old.made
	}
	for id := range before {
		_, stays := sets[id]
		lost = lost || !stays
	}
	r.sets, r.problems, r.madeWay = sets, make(map[ID]error), false
	for _, t := range touched {
		changed[r.installed[t.prefix]] = true
		if delete(r.installed, t.prefix); t.own && r.installed != nil {
			r.installed[t.prefix], changed[t.via] = t.via, true
		}
	}
	if lost || r.installed == nil {
		if err := r.read(); err != nil {
			for id := range sets {
				r.problems[id] = err
			}
			r.sets = nil
			return
		}
		for id := range sets {
			changed[id] = true
		}
	}
	maps.DeleteFunc(changed, func(id ID, is bool) bool { _, ours := sets[id]; return !is || !ours })
	if len(changed) > 0 {
		r.apply(changed)
	}
}

func (r *router) apply(groups map[ID]bool) {
	var batch []request
	flush := func() {
		select {
		case <-r.stop:
		default:
			r.socket.do(batch)
		}
		batch = batch[:0]
	}
	send := func(m message, done func(error)) {
		if batch = append(batch, request{m, done}); len(batch) == batchSize {
			flush()
		}
	}
	wanted := make(map[netip.Prefix]bool)
	for id := range groups {
		for _, prefix := range r.sets[id].prefixes {
			prefix = prefix.Masked()
			if r.sets[id].onlyIPv4 && prefix.Addr().Is6() {
				if r.problems[id] == nil {
					r.problems[id] = fmt.Errorf("the route to %v is left out: IPv6 routes can not use an IPv4 nexthop", prefix)
				}
				continue
			}
			wanted[prefix] = true
			via, flags := r.installed[prefix], uint16(unix.NLM_F_CREATE|unix.NLM_F_EXCL)
			if via == id {
				continue
			} else if _, ours := r.sets[via]; ours {
				flags = unix.NLM_F_CREATE | unix.NLM_F_REPLACE // from one group to another, with no gap
			}
			send(route{prefix: prefix, via: id}.message(unix.RTM_NEWROUTE, flags), func(err error) {
				switch {
				case err == nil:
					r.installed[prefix] = id
				case r.problems[id] != nil:
				case errors.Is(err, unix.EEXIST):
					r.problems[id] = fmt.Errorf("another route to %v has metric %d, and is left alone", prefix, metric)
				default:
					r.problems[id] = fmt.Errorf("the kernel refuses the route to %v: %w", prefix, err)
				}
			})
		}
	}
	flush()
	for prefix, via := range r.installed {
		if groups[via] && !wanted[prefix] {
			send(route{prefix: prefix, via: via}.message(unix.RTM_DELROUTE, 0), func(err error) {
				if err == nil || errors.Is(err, unix.ESRCH) {
					delete(r.installed, prefix)
					r.madeWay = r.madeWay || prefix.Addr().Is6()
				} else if r.problems[via] == nil {
					r.problems[via] = fmt.Errorf("the route to %v cannot be withdrawn: %w", prefix, err)
				}
			})
		}
	}
	flush()
}
