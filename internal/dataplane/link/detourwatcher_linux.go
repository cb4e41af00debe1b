package link

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// A DetourWatcher follows the kernel's IPv6 routes to the neighbours of its senders. It opens
// nothing until there is such a neighbour, and does nothing without CAP_NET_RAW. The zero
// value is ready.
type DetourWatcher struct {
	mu         sync.Mutex
	neighbours []senderNeighbour // sorted, so that a route's are found by its prefix

	started sync.Once
	packets int
	routes  *os.File // nil unless it runs
	cancel  context.CancelFunc
	running sync.WaitGroup
}

type senderNeighbour struct {
	addr   netip.Addr
	sender *Sender
}

func (n senderNeighbour) compare(other senderNeighbour) int {
	return cmp.Or(n.addr.Compare(other.addr), cmp.Compare(n.sender.fd, other.sender.fd))
}

// Guard keeps the packets of s from detours, for each neighbour that s is told to Track.
func (w *DetourWatcher) Guard(s *Sender) {
	if !s.ipv4 && s.via.Index != 0 && !s.via.Headerless {
		s.watcher = w
	}
}

func (w *DetourWatcher) start() {
	packets, err := openSendOnly()
	if err != nil {
		return
	}
	w.routes, err = subscribe(unix.RTMGRP_IPV6_ROUTE)
	if err != nil {
		_ = unix.Close(packets)
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	w.packets, w.cancel = packets, cancel
	w.running.Go(w.follow)
	w.running.Go(func() { every(ctx, w.refresh) })
}

func (w *DetourWatcher) add(n senderNeighbour) {
	w.started.Do(w.start)
	w.mu.Lock()
	defer w.mu.Unlock()
	i, known := slices.BinarySearchFunc(w.neighbours, n, senderNeighbour.compare)
	if !known && w.routes != nil {
		w.neighbours = slices.Insert(w.neighbours, i, n)
		w.check(n)
	}
}

func (w *DetourWatcher) remove(s *Sender) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.neighbours = slices.DeleteFunc(w.neighbours, func(n senderNeighbour) bool { return n.sender == s })
}

// check begins or ends a neighbour's detour. The caller has the lock.
func (w *DetourWatcher) check(n senderNeighbour) {
	before, needed := n.sender.currentDetours(), hasGateway(n.sender.via.Index, n.addr)
	if needed == (before[n.addr] != nil) {
		return
	}
	next := make(detours)
	maps.Copy(next, before)
	if needed {
		next[n.addr] = &detour{socket: w.packets}
		next[n.addr].resolve(n.sender.via.Index, n.addr)
	} else {
		delete(next, n.addr)
	}
	n.sender.detours.Store(&next)
}

// checkWithin makes no system call for a prefix that holds no neighbour.
func (w *DetourWatcher) checkWithin(prefix netip.Prefix) {
	w.mu.Lock()
	defer w.mu.Unlock()
	i, _ := slices.BinarySearchFunc(w.neighbours, prefix.Addr(), func(n senderNeighbour, a netip.Addr) int { return n.addr.Compare(a) })
	for ; i < len(w.neighbours) && prefix.Contains(w.neighbours[i].addr); i++ {
		w.check(w.neighbours[i])
	}
}

// follow returns when the socket is closed.
func (w *DetourWatcher) follow() {
	buffer := make([]byte, 1<<16)
	for {
		n, err := w.routes.Read(buffer)
		if errors.Is(err, unix.ENOBUFS) {
			w.checkWithin(netip.PrefixFrom(netip.IPv6Unspecified(), 0))
			continue
		} else if err != nil {
			return
		}
		messages, _ := syscall.ParseNetlinkMessage(buffer[:n])
		for i := range messages {
			w.checkWithin(prefixOf(&messages[i]))
		}
	}
}

// prefixOf returns the destination of an IPv6 route.
func prefixOf(m *syscall.NetlinkMessage) netip.Prefix {
	const prefixLenAt = 1 // in struct rtmsg
	attributes, _ := syscall.ParseNetlinkRouteAttr(m)
	for _, a := range attributes {
		if addr, ok := netip.AddrFromSlice(a.Value); ok && a.Attr.Type == unix.RTA_DST {
			return netip.PrefixFrom(addr, int(m.Data[prefixLenAt])).Masked()
		}
	}
	return netip.PrefixFrom(netip.IPv6Unspecified(), 0)
}

// refresh keeps the neighbours resolved whose detours are in use.
func (w *DetourWatcher) refresh() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, n := range w.neighbours {
		d := n.sender.currentDetours()[n.addr]
		if d != nil && d.used.Load() {
			d.used.Store(false)
			d.resolve(n.sender.via.Index, n.addr)
		}
	}
}

// Close releases the watcher, once its senders are no longer used.
func (w *DetourWatcher) Close() error {
	if w.routes == nil {
		return nil
	}
	w.cancel()
	err := w.routes.Close()
	w.running.Wait()
	return errors.Join(err, unix.Close(w.packets))
}
