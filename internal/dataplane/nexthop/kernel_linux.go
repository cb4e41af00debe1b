package nexthop

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// rest follows each round of repairs. It bounds the work that a storm of notices can cause.
	rest = 20 * time.Millisecond
	// What the kernel refuses is tried again after firstRetry, and then ever less often.
	firstRetry, lastRetry = 250 * time.Millisecond, 30 * time.Second
)

// A Kernel is the real Table.
type Kernel struct {
	report                  Reporter
	notices                 *os.File
	router                  router
	wakeObjects, wakeRoutes chan struct{}
	stop                    chan struct{}
	running                 sync.WaitGroup

	readMu sync.Mutex // comes before mu
	reader *socket

	reportMu sync.Mutex // comes before mu
	reported map[ID]string

	// mu guards the rest. Only Set and Remove hold it for long.
	mu     sync.Mutex
	mirror mirror
	groups map[ID]*group
	// links and blocks have at least all that the groups use.
	links         map[int]bool
	blocks        map[ID]bool
	stale         bool // the mirror may be wrong
	touched       []route
	routesLost    bool
	routeProblems map[ID]error
}

// Open changes nothing in the kernel.
func Open(report Reporter) (_ *Kernel, err error) {
	k := &Kernel{
		report: report, wakeObjects: make(chan struct{}, 1), wakeRoutes: make(chan struct{}, 1), stop: make(chan struct{}),
		reported: make(map[ID]string), groups: make(map[ID]*group), links: make(map[int]bool), blocks: make(map[ID]bool),
	}
	k.router.stop, k.mirror.objects = k.stop, make(map[ID]*object)
	for _, s := range []**socket{&k.mirror.socket, &k.router.socket, &k.reader} {
		if err == nil {
			*s, err = openSocket()
		}
	}
	if err == nil {
		k.notices, err = openNotices(k.mirror.socket.port, k.router.socket.port)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open netlink: %w", err), k.closeSockets())
	}
	k.running.Go(k.listen)
	k.running.Go(func() { k.keep(k.wakeObjects, k.repairObjects) })
	k.running.Go(func() { k.keep(k.wakeRoutes, k.repairRoutes) })
	return k, nil
}

// Close leaves all nexthops and routes as they are.
func (k *Kernel) Close() error {
	if err := k.notices.Close(); err != nil {
		return err
	}
	close(k.stop)
	k.running.Wait()
	k.readMu.Lock()
	defer k.readMu.Unlock()
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.closeSockets()
}

func (k *Kernel) closeSockets() (err error) {
	for _, s := range []*socket{k.mirror.socket, k.router.socket, k.reader} {
		if s != nil {
			err = errors.Join(err, s.close())
		}
	}
	return err
}

// Inspect implements Table.
func (k *Kernel) Inspect(ids []ID) (map[ID]Hop, error) {
	var err error
	k.mu.Lock()
	// No object has id 0, but the kernel looks at the privilege first.
	k.mirror.socket.do([]request{{deletion(0), func(refusal error) { err = refusal }}})
	k.mu.Unlock()
	switch {
	case errors.Is(err, unix.EPERM):
		return nil, fmt.Errorf("moving traffic needs CAP_NET_ADMIN; under systemd, add it to AmbientCapabilities and CapabilityBoundingSet: %w", err)
	case errors.Is(err, unix.EOPNOTSUPP):
		return nil, fmt.Errorf("moving traffic needs Linux 5.13 or later: %w", err)
	}
	if err := k.refresh(); err != nil {
		return nil, err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	found := make(map[ID]Hop)
	for _, id := range ids {
		o := k.mirror.objects[id]
		if o == nil {
			continue
		} else if !k.owns(id) {
			return nil, foreign(id, o)
		}
		found[id] = Hop{}
		if active := k.mirror.objects[o.active()]; active != nil && !active.equal(anchor) {
			found[id] = active.Hop
		}
	}
	return found, nil
}

func (k *Kernel) owns(id ID) bool {
	o, g := k.mirror.objects[id], k.groups[id]
	return o.isOwnGroup() || o != nil && o.oneBucket && g != nil && g.held
}

// refresh reads the kernel's nexthops, and does not hold up a switch meanwhile.
func (k *Kernel) refresh() error {
	k.readMu.Lock()
	defer k.readMu.Unlock()
	k.mu.Lock()
	k.mirror.written = make(map[ID]bool)
	k.mu.Unlock()
	read, err := readObjects(k.reader)
	k.mu.Lock()
	defer k.mu.Unlock()
	if err == nil {
		k.mirror.take(read)
	} else {
		err = fmt.Errorf("the kernel's nexthops cannot be read: %w", err)
	}
	k.mirror.written = nil
	return err
}

// Set implements Table.
func (k *Kernel) Set(all []Group) {
	defer wake(k.wakeRoutes)
	defer wake(k.wakeObjects)
	if refused := k.set(all); len(refused) > 0 && k.refresh() == nil {
		// A link may have taken a spare with it a moment ago.
		k.convergeIDs(refused)
	}
}

func (k *Kernel) set(all []Group) (refused []ID) {
	k.mu.Lock()
	defer k.mu.Unlock()
	groups, seen := make([]*group, 0, len(all)), make(map[ID]bool, len(all))
	for _, next := range all {
		g := k.groups[next.ID]
		if g == nil {
			// Nothing has watched its objects since Inspect.
			g, k.stale = new(group), true
			k.groups[next.ID], k.blocks[blockOf(next.ID)] = g, true
		}
		for _, hop := range next.Hops {
			k.links[hop.Interface] = true
		}
		if g.Group = next; !seen[g.ID] {
			groups, seen[g.ID] = append(groups, g), true
		}
	}
	if len(groups) >= manyGroups && !announcesRoutes() {
		groups, k.stale = k.mirror.redirect(groups), true
	}
	k.mirror.converge(groups)
	for _, g := range groups {
		if g.refused || !g.held {
			refused = append(refused, g.ID)
		}
	}
	return refused
}

func (k *Kernel) convergeIDs(ids []ID) {
	k.mu.Lock()
	defer k.mu.Unlock()
	var groups []*group
	for _, id := range ids {
		if g := k.groups[id]; g != nil {
			groups = append(groups, g)
		}
	}
	k.mirror.converge(groups)
}

// Remove implements Table.
func (k *Kernel) Remove(ids []ID) {
	defer wake(k.wakeRoutes)
	err := k.refresh()
	k.reportMu.Lock()
	defer k.reportMu.Unlock()
	k.mu.Lock()
	defer k.mu.Unlock()
	var own []ID
	blocks := make(map[ID]bool)
	for _, id := range ids {
		if err != nil {
			k.report(id, err)
		} else if k.owns(id) {
			own = append(own, id)
		}
		blocks[blockOf(id)] = true
		delete(k.groups, id)
		delete(k.reported, id)
	}
	k.routesLost = true
	k.mirror.delete(own, k.report)
	k.mirror.delete(k.mirror.unused(blocks), func(ID, error) {})
	clear(k.blocks)
	for id := range k.groups {
		k.blocks[blockOf(id)] = true
	}
}

func wake(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// keep calls repair when it is woken, and from time to time while that leaves something undone.
func (k *Kernel) keep(woken <-chan struct{}, repair func(retry bool) (done bool)) {
	var again <-chan time.Time
	for delay := firstRetry; ; {
		retry := false
		select {
		case <-k.stop:
			return
		case <-woken:
			if delay > firstRetry { // something has changed, such as a link
				again, delay = nil, firstRetry
			}
		case <-again:
			retry, again, delay = true, nil, min(2*delay, lastRetry)
		}
		if repair(retry) {
			again, delay = nil, firstRetry
		} else if again == nil {
			again = time.After(delay)
		}
		k.announce()
		select {
		case <-k.stop:
			return
		case <-time.After(rest):
		}
	}
}

func (k *Kernel) repairObjects(retry bool) (done bool) {
	var ids []ID
	k.mu.Lock()
	if k.stale || retry {
		ids = slices.Collect(maps.Keys(k.groups))
	}
	k.stale = false
	k.mu.Unlock()
	if len(ids) > 0 {
		if k.refresh() != nil {
			return false
		}
		for _, id := range ids { // one at a time, so that a switch can come between
			k.convergeIDs([]ID{id})
		}
		wake(k.wakeRoutes)
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	done = true
	unused := k.mirror.unused(k.blocks)
	if len(unused) > 4*batchSize {
		unused = unused[:4*batchSize]
		wake(k.wakeObjects)
	}
	k.mirror.delete(unused, func(ID, error) { done = false })
	for _, g := range k.groups {
		done = done && g.problem == nil
	}
	return done
}

func (k *Kernel) repairRoutes(bool) (done bool) {
	k.mu.Lock()
	sets := make(map[ID]routeSet, len(k.groups))
	for id, g := range k.groups {
		if g.held {
			sets[id] = routeSet{g.Routes, g.made, g.onlyIPv4()}
		}
	}
	touched, lost := k.touched, k.routesLost
	k.touched, k.routesLost = nil, false
	k.mu.Unlock()
	k.router.converge(sets, touched, lost)
	k.mu.Lock()
	defer k.mu.Unlock()
	k.routeProblems = k.router.problems
	if k.router.madeWay {
		k.stale = true
		wake(k.wakeObjects)
	}
	return len(k.routeProblems) == 0
}

// announce reports each problem that has begun, changed or ended.
func (k *Kernel) announce() {
	k.reportMu.Lock()
	defer k.reportMu.Unlock()
	problems := make(map[ID]error)
	k.mu.Lock()
	for id, g := range k.groups {
		if err := cmp.Or(g.problem, k.routeProblems[id]); err != nil || k.reported[id] != "" {
			problems[id] = err
		}
	}
	k.mu.Unlock()
	for id, err := range problems {
		if err == nil {
			delete(k.reported, id)
			k.report(id, nil)
		} else if text := err.Error(); text != k.reported[id] {
			k.reported[id] = text
			k.report(id, err)
		}
	}
}
