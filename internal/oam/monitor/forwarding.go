package monitor

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/fib"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/forwarding"
	"github.com/lspoam/lspoam/mpls"
)

const (
	// ldpLag is how much later than the kernel a path from LDP may follow a change.
	ldpLag = 4 * time.Second
	// compareAfter gathers the changes of the paths to one prefix, so that they are compared once.
	compareAfter = 10 * time.Millisecond
)

// A RouteWatcher follows the kernel's routes to the prefixes that it is given. It must not block.
type RouteWatcher interface {
	Watch(netip.Prefix)
	Unwatch(netip.Prefix)
}

// Forwarding gives each session the defect forwarding-mismatch while the kernel would drop or
// misroute its path's traffic. It does nothing unless node.forwarder is kernel.
type Forwarding struct {
	t       *Table
	Checker *forwarding.Checker

	watcher RouteWatcher // nil until the kernel is followed
	// wrong has each watched prefix whose route is known, with what is wrong by the name of a path.
	wrong   map[netip.Prefix]map[string]*forwarding.Mismatch
	changed map[netip.Prefix]bool
	compare timer.Timer
	// links numbers the links that requests have come by, from 1.
	links []string
}

// A mismatch is what is wrong with the forwarding of one session's path.
type mismatch struct {
	// Either may be nil.
	in, out *forwarding.Mismatch
	// reconverging runs while the mismatch is too young to count.
	reconverging timer.Timer
}

// Follow starts over with a watcher, whose first change must come next, or with nil stops.
func (f *Forwarding) Follow(w RouteWatcher) {
	f.watcher, f.Checker.Table = w, fib.Table{}
	f.wrong, f.changed = make(map[netip.Prefix]map[string]*forwarding.Mismatch), make(map[netip.Prefix]bool)
	for p := range f.t.Paths.All() {
		f.PathChanged(nil, p)
	}
	f.compareChanged()
	f.checkAll()
}

// PathChanged is for when next has taken the place of old in the path table. Either may be nil.
func (f *Forwarding) PathChanged(old, next *path.Path) {
	for _, p := range []*path.Path{old, next} {
		if p == nil || f.watcher == nil {
			continue
		}
		if prefix, routed := f.Checker.RoutedPrefix(p); routed {
			f.changed[prefix] = true
		}
	}
	if len(f.changed) > 0 && !f.compare.Pending() {
		f.t.Clock.After(&f.compare, compareAfter, f.compareChanged)
	}
}

// KernelChanged takes a change of the kernel's tables.
func (f *Forwarding) KernelChanged(c *fib.Change) {
	f.Checker.Apply(c)
	for prefix := range c.Routes {
		f.changed[prefix] = true
	}
	if c.Host != nil {
		for prefix := range f.wrong {
			f.changed[prefix] = true
		}
	}
	f.compareChanged()
	if c.Host != nil {
		f.checkAll()
		return
	}
	for _, label := range slices.Sorted(maps.Keys(c.Labels)) {
		for _, p := range slices.Collect(f.t.Paths.Under(path.Arrival{Label: label})) {
			f.checkPath(p)
		}
	}
}

func (f *Forwarding) compareChanged() {
	f.t.Clock.Stop(&f.compare)
	for _, prefix := range slices.SortedFunc(maps.Keys(f.changed), netip.Prefix.Compare) {
		paths := slices.DeleteFunc(slices.Collect(f.t.Paths.LeadingTo(prefix)), func(p *path.Path) bool {
			_, routed := f.Checker.RoutedPrefix(p)
			return !routed || p.Monitor == nil
		})
		delete(f.wrong, prefix)
		if len(paths) == 0 {
			f.watcher.Unwatch(prefix)
			continue
		}
		f.watcher.Watch(prefix)
		if wrong, known := f.Checker.Entering(prefix); known {
			f.wrong[prefix] = wrong
		}
		for _, p := range paths {
			f.checkPath(p)
		}
	}
	f.changed = make(map[netip.Prefix]bool)
}

func (f *Forwarding) checkAll() {
	for _, e := range f.t.sorted() {
		f.check(e)
	}
}

func (f *Forwarding) checkPath(p *path.Path) {
	for _, e := range f.t.on(p) {
		f.check(e)
	}
}

// check compares a session's path with the kernel, and acts on the result.
func (f *Forwarding) check(e *entry) {
	before := mismatchOf(e)
	if e.ended || f.watcher == nil && before == nil && !e.Health.Lasting.Has(defect.ForwardingMismatch) {
		return
	}
	in := f.incoming(e)
	out, known := f.outgoing(e)
	e.done.set(compared, known && f.Checker.IsReady())
	switch {
	case in == nil && out == nil:
		f.forget(e)
	case before != nil:
		before.in, before.out = in, out
	default:
		m := &mismatch{in: in, out: out}
		e.needRare().mismatch = m
		if !e.Health.Lasting.Has(defect.ForwardingMismatch) { // one from before a restart has lasted long enough
			f.t.Clock.After(&m.reconverging, reconvergeTime(e.Path()), func() { f.t.defects.refresh(e) })
		}
	}
	f.t.defects.refresh(e)
}

func reconvergeTime(p *path.Path) time.Duration {
	if p.Source == config.LDPSource {
		return config.ReconvergeTime + ldpLag
	}
	return config.ReconvergeTime
}

func (f *Forwarding) forget(e *entry) {
	if m := mismatchOf(e); m != nil {
		f.t.Clock.Stop(&m.reconverging)
		e.rare.mismatch = nil
	}
}

// incoming checks the side by which a session's path arrives, if it has one.
func (f *Forwarding) incoming(e *entry) *forwarding.Mismatch {
	p := e.Path()
	if p.In == nil || p.IsPseudowire() || p.Section {
		return nil
	}
	link := f.arrivalOf(e)
	if link == "" && p.Out != nil { // both directions usually take one link
		link = p.Out.Link
	}
	switch {
	case p.Ends():
		return f.Checker.Ending(p, link)
	case e.done&cameLabelled != 0:
		return f.Checker.Arriving(link, mpls.ExplicitNull)
	default:
		return nil
	}
}

func (f *Forwarding) outgoing(e *entry) (m *forwarding.Mismatch, known bool) {
	prefix, routed := f.Checker.RoutedPrefix(e.Path())
	if !routed || !e.IsOwn() {
		return nil, true
	}
	wrong, known := f.wrong[prefix]
	return wrong[e.Path().Name], known
}

// arrivalOf returns the link that the latest request for a session came by, or "".
func (f *Forwarding) arrivalOf(e *entry) string {
	if e.arrival == 0 {
		return ""
	}
	return f.links[e.arrival-1]
}

// noteArrival takes the link that a request for a session has come by, and whether it had labels.
func (f *Forwarding) noteArrival(e *entry, link string, labelled bool) {
	if !slices.Contains(f.links, link) {
		f.links = append(f.links, link)
	}
	e.arrival = uint16(slices.Index(f.links, link) + 1)
	e.done.set(cameLabelled, labelled)
	f.t.records.follow(e)
	f.check(e)
}

func mismatchOf(e *entry) *mismatch {
	if e.rare == nil {
		return nil
	}
	return e.rare.mismatch
}

// verdict says what is known of the forwarding of a session's path.
func (f *Forwarding) verdict(e *entry) defect.Forwarding {
	switch m := mismatchOf(e); {
	case f.t.Config().Node.Forwarder != config.KernelForwarder:
		return defect.Forwards
	case m != nil && !m.reconverging.Pending():
		return defect.DoesNotForward
	case m != nil, e.done&compared == 0:
		return defect.MayForward
	default:
		return defect.Forwards
	}
}

// keepsDown reports whether the kernel drops what arrives on a session's path. The far end
// learns of that only if BFD goes Down.
func (f *Forwarding) keepsDown(e *entry) bool {
	switch f.verdict(e) {
	case defect.DoesNotForward:
		return mismatchOf(e).in != nil
	case defect.MayForward:
		return !e.IsOwn() && e.Health.Lasting.Has(defect.ForwardingMismatch)
	default:
		return false
	}
}

// drops reports whether the kernel is known to have no right entry for a path's incoming label.
func (f *Forwarding) drops(p *path.Path) bool {
	var link string
	if e := f.t.byPath.First(p.Name); e != nil {
		link = f.arrivalOf(e)
	}
	if link == "" && p.Out != nil {
		link = p.Out.Link
	}
	return f.Checker.Ending(p, link) != nil
}

// explain names what is at fault, if anything.
func (f *Forwarding) explain(e *entry) string {
	if m := mismatchOf(e); m != nil {
		return cmp.Or(m.in, m.out).Reason
	}
	return ""
}
