package fib

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/model/path"
)

const (
	// gather lets the news of one change of the routing come together.
	gather = 10 * time.Millisecond
	// pollEvery is for platform_labels, of which the kernel sends no news.
	pollEvery = time.Second
	// newsBuffer takes a burst of some thousand messages. If more come, everything is read again.
	newsBuffer = 4 << 20
)

var newsGroups = []uint32{
	unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE,
	unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_MPLS_ROUTE, unix.RTNLGRP_MPLS_NETCONF, unix.RTNLGRP_NEXTHOP,
}

// A Watcher follows the kernel's tables. It needs no privilege. One goroutine calls Update and
// Wait in turn, and any may call Watch and Unwatch.
type Watcher struct {
	mirror *mirror
	news   *netlink.Conn
	wake   chan struct{}
	reader sync.WaitGroup

	mu sync.Mutex
	// watched holds the prefixes, and edited says that the mirror has yet to get them.
	watched map[netip.Prefix]bool
	edited  bool
	heard   []netlink.Message
	lost    bool
}

// NewWatcher returns a watcher whose first Update has the whole table.
func NewWatcher(scope Scope) (*Watcher, error) {
	queries, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return nil, err
	}
	news, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return nil, errors.Join(err, queries.Close())
	}
	w := &Watcher{mirror: newMirror(querier{queries}, scope), news: news, wake: make(chan struct{}, 1), watched: make(map[netip.Prefix]bool), edited: true}
	_ = news.SetReadBuffer(newsBuffer) // a smaller one only overflows sooner
	for _, group := range newsGroups {
		if err := news.JoinGroup(group); err != nil && group != unix.RTNLGRP_NEXTHOP { // before Linux 5.3 there are no nexthop objects
			w.Close()
			return nil, err
		}
	}
	w.reader.Go(w.read)
	return w, nil
}

func (w *Watcher) read() {
	for {
		messages, err := w.news.Receive()
		if err != nil && !errors.Is(err, unix.ENOBUFS) {
			return // it is closed
		}
		w.change(func() {
			w.heard, w.lost = append(w.heard, messages...), w.lost || err != nil
			if len(w.heard) > path.Max { // Update is held up, and it is cheaper to read it all again
				w.heard, w.lost = nil, true
			}
		})
	}
}

func (w *Watcher) change(f func()) {
	w.mu.Lock()
	f()
	w.mu.Unlock()
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// Watch has the route to a prefix followed, until Unwatch.
func (w *Watcher) Watch(p netip.Prefix) { w.setWatched(p, true) }

// Unwatch ends Watch.
func (w *Watcher) Unwatch(p netip.Prefix) { w.setWatched(p, false) }

func (w *Watcher) setWatched(p netip.Prefix, on bool) {
	w.change(func() {
		w.edited = w.edited || w.watched[p] != on
		w.watched[p] = on
		if !on {
			delete(w.watched, p)
		}
	})
}

// Table returns the table as of the last Update. The caller must not change it.
func (w *Watcher) Table() *Table { return &w.mirror.Table }

// Update returns what has changed since the last call.
func (w *Watcher) Update() (*Change, error) {
	m := w.mirror
	w.mu.Lock()
	heard, lost, edited := w.heard, w.lost, w.edited
	var watched []netip.Prefix
	if edited {
		watched = slices.Collect(maps.Keys(w.watched))
	}
	w.heard, w.lost, w.edited = nil, false, false
	w.mu.Unlock()

	if edited { // the filter goes first, so that no news is missed after the lookup
		slices.SortFunc(watched, netip.Prefix.Compare)
		w.setFilter(slices.Concat(watched, m.scope.Within))
		m.setWatched(watched)
	}
	for _, news := range heard {
		m.hear(news)
	}
	if lost {
		m.startOver()
	}
	m.staleHost = m.staleHost || m.Host != nil && m.Host.PlatformLabels != platformLabels()
	return m.update()
}

func (w *Watcher) setFilter(prefixes []netip.Prefix) {
	filter, err := filterFor(prefixes)
	if err == nil {
		err = w.news.SetBPF(filter)
	}
	if err != nil {
		_ = w.news.RemoveBPF() // all news then comes, which only costs more
	}
}

// Wait returns when Update may have something new, after limit, or when ctx ends.
func (w *Watcher) Wait(ctx context.Context, limit time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(min(limit, pollEvery)):
	case <-w.wake:
		time.Sleep(gather)
	}
}

// Close releases the watcher.
func (w *Watcher) Close() {
	_ = w.news.Close()
	_ = w.mirror.conn.Close()
	w.reader.Wait()
}
