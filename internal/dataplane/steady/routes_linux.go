package steady

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A way is the index of the interface that routed packets leave by, or else one of these.
const (
	pendingWay int32 = -iota
	noWay
	labelledWay
)

// ends are the addresses of routed packets.
type ends struct{ from, to netip.Addr }

// routes follows the routing tables for the routed sessions. The kernel finds each packet's next hop
// by itself, but must be told the interface.
type routes struct {
	ways []programWay
	// asked has the ends of each way that is in use.
	asked [slotCount]atomic.Pointer[ends]
	fresh chan int

	// The loop's goroutine owns these.
	byEnds map[ends]*wayUse
	free   []int

	queries, notices *netlink.Conn
	changed          chan struct{}
	running          sync.WaitGroup
}

type wayUse struct {
	index, users int
	wanted       bool // since the last call of prune
}

func followRoutes(ways []programWay) (_ *routes, err error) {
	r := &routes{ways: ways, fresh: make(chan int, len(ways)), byEnds: make(map[ends]*wayUse), changed: make(chan struct{}, 1)}
	var groups uint32
	for _, group := range []int{
		unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE,
		unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_NEXTHOP,
	} {
		groups |= 1 << (group - 1)
	}
	if r.queries, err = netlink.Dial(unix.NETLINK_ROUTE, nil); err != nil {
		return nil, err
	}
	if r.notices, err = netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{Groups: groups}); err != nil {
		return nil, errors.Join(err, r.queries.Close())
	}
	r.running.Go(r.listen)
	r.running.Go(r.resolve)
	return r, nil
}

// way does not wait. The way to new ends is pending.
func (r *routes) way(e ends) *wayUse {
	use := r.byEnds[e]
	if use == nil {
		use = &wayUse{index: len(r.byEnds)}
		if len(r.free) > 0 {
			use.index, r.free = r.free[0], r.free[1:]
		} else if use.index == len(r.ways) || len(r.fresh) == cap(r.fresh) {
			return nil
		}
		r.byEnds[e] = use
		r.asked[use.index].Store(&e)
		atomic.StoreInt32(&r.ways[use.index].Ifindex, pendingWay)
		select {
		case r.fresh <- use.index:
		default: // it stays pending until the next change
		}
	}
	use.wanted = true
	return use
}

// refusal returns NotAsked for a way that the kernel can take.
func (r *routes) refusal(use *wayUse) Refusal {
	switch atomic.LoadInt32(&r.ways[use.index].Ifindex) {
	case pendingWay:
		return Changing
	case noWay:
		return NoRoute
	case labelledWay:
		return LabelledRoute
	default:
		return NotAsked
	}
}

// prune forgets the ways that no session has used or asked for since the last call.
func (r *routes) prune() {
	for e, use := range r.byEnds {
		if use.users == 0 && !use.wanted {
			delete(r.byEnds, e)
			r.asked[use.index].Store(nil)
			r.free = append(r.free, use.index)
		}
		use.wanted = false
	}
}

// listen takes any notice, and the loss of some, only as a sign to look again.
func (r *routes) listen() {
	defer close(r.changed)
	raw, err := r.notices.SyscallConn()
	for err == nil {
		err = raw.Read(func(fd uintptr) (heard bool) {
			for {
				if _, err := unix.Read(int(fd), make([]byte, 1)); err != nil && !errors.Is(err, unix.ENOBUFS) {
					return heard
				}
				heard = true
				select {
				case r.changed <- struct{}{}:
				default:
				}
			}
		})
	}
}

func (r *routes) resolve() {
	for {
		select {
		case index := <-r.fresh:
			r.lookUp(index)
		case _, open := <-r.changed:
			if !open {
				return
			}
			began := time.Now()
			for index := range r.asked {
				r.lookUp(index)
			}
			time.Sleep(max(time.Since(began), time.Millisecond)) // a router's tables may change without end
		}
	}
}

func (r *routes) lookUp(index int) {
	if e := r.asked[index].Load(); e != nil {
		if way := r.ask(*e); r.asked[index].Load() == e {
			atomic.StoreInt32(&r.ways[index].Ifindex, way)
		}
	}
}

func (r *routes) ask(e ends) int32 {
	const typeAt = 7
	request := make([]byte, unix.SizeofRtMsg)
	request[0], request[1], request[2] = unix.AF_INET, uint8(e.to.BitLen()), uint8(e.from.BitLen())
	if e.to.Is6() {
		request[0] = unix.AF_INET6
	}
	attributes, _ := netlink.MarshalAttributes([]netlink.Attribute{{Type: unix.RTA_DST, Data: e.to.AsSlice()}, {Type: unix.RTA_SRC, Data: e.from.AsSlice()}}) // they are short
	answers, err := r.queries.Execute(netlink.Message{Header: netlink.Header{Type: unix.RTM_GETROUTE, Flags: netlink.Request}, Data: append(request, attributes...)})
	if err != nil || len(answers) == 0 || len(answers[0].Data) < unix.SizeofRtMsg || answers[0].Data[typeAt] != unix.RTN_UNICAST {
		return noWay
	}
	all, _ := netlink.UnmarshalAttributes(answers[0].Data[unix.SizeofRtMsg:]) // after an error it has none
	way := noWay
	for _, a := range all {
		switch {
		case a.Type == unix.RTA_ENCAP_TYPE:
			return labelledWay
		case a.Type == unix.RTA_OIF && len(a.Data) == 4:
			way = int32(binary.NativeEndian.Uint32(a.Data))
		}
	}
	return way
}

func (r *routes) Close() error {
	err := r.notices.Close()
	r.running.Wait()
	return errors.Join(err, r.queries.Close())
}
