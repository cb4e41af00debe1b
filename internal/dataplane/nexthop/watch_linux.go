package nexthop

import (
	"errors"
	"math/bits"
	"os"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// openNotices returns a socket that hears of links, and of what others than those two ports do to
// nexthops and to routes at lspoam's metric. The kernel drops the rest, such as a full BGP table.
func openNotices(port1, port2 uint32) (*os.File, error) {
	// A filter loads in network order.
	wire := func(v uint32) uint32 {
		if native.Uint16([]byte{1, 0}) == 1 {
			return bits.ReverseBytes32(v)
		}
		return v
	}
	kind := func(v uint16) uint32 { return uint32(native.Uint16([]byte{byte(v >> 8), byte(v)})) }
	program, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: 12, Size: 4},
		bpf.JumpIf{Val: wire(port1), SkipTrue: 12},
		bpf.JumpIf{Val: wire(port2), SkipTrue: 11},
		bpf.LoadAbsolute{Off: 4, Size: 2},
		bpf.JumpIf{Val: kind(unix.RTM_NEWROUTE), SkipTrue: 1},
		bpf.JumpIf{Val: kind(unix.RTM_DELROUTE), SkipFalse: 7},
		bpf.LoadConstant{Dst: bpf.RegA, Val: unix.SizeofNlMsghdr + unix.SizeofRtMsg},
		bpf.LoadConstant{Dst: bpf.RegX, Val: unix.RTA_PRIORITY},
		bpf.LoadExtension{Num: bpf.ExtNetlinkAttr},
		bpf.JumpIf{Val: 0, SkipTrue: 4},
		bpf.TAX{},
		bpf.LoadIndirect{Off: 4, Size: 4},
		bpf.JumpIf{Val: wire(metric), SkipFalse: 1},
		bpf.RetConstant{Val: readSize},
		bpf.RetConstant{},
	})
	if err != nil {
		return nil, err
	}
	filter := make([]unix.SockFilter, len(program))
	for i, in := range program {
		filter[i] = unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K}
	}
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE | 1<<(unix.RTNLGRP_NEXTHOP-1)
	if err := errors.Join(
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}),
		unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}),
	); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "netlink"), nil
}

// listen tells the two keepers what others have done, until the socket is closed.
func (k *Kernel) listen() {
	b := make([]byte, readSize)
	for {
		n, err := k.notices.Read(b)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		k.mu.Lock()
		if err != nil { // notices were lost
			k.stale, k.routesLost = true, true
			wake(k.wakeObjects)
			wake(k.wakeRoutes)
		}
		for m := range messages(b[:n]) {
			k.notice(m)
		}
		k.mu.Unlock()
	}
}

func (k *Kernel) notice(m message) {
	concerns := false
	switch m.kind {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK: // the nexthops on a link go with no notice of their own
		index := int(native.Uint32(m.body[4:]))
		concerns = index == loopback || k.links[index]
	case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
		id, _ := parseObject(m.body)
		concerns = k.groups[id] != nil || k.blocks[blockAround(id)]
		if g := k.groups[id]; g != nil && m.kind == unix.RTM_DELNEXTHOP {
			g.held = false
		}
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		r, ok := parseRoute(m.body)
		if !ok || len(k.groups) == 0 {
			return
		}
		// Another's route displaces lspoam's only by replacing it, and is in the way only of one that is retried.
		if r.own || m.kind == unix.RTM_NEWROUTE && m.flags&unix.NLM_F_REPLACE != 0 {
			r.own = r.own && m.kind == unix.RTM_NEWROUTE
			k.touched = append(k.touched, r)
		}
		wake(k.wakeRoutes)
	}
	if concerns {
		k.stale = true
		wake(k.wakeObjects)
	}
}
