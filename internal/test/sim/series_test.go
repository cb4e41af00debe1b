package sim

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
)

var (
	seriesSeeds = flag.Int("series.seeds", 24, "how many series of changes are tried")
	seriesFirst = flag.Int("series.first", 0, "the seed of the first of them")
)

// Who asks for a path. The others are sources, by their names.
const (
	byFile = "the file"
	byAPI  = "AddPath"
)

const (
	seriesPaths = 6
	seriesKeys  = key7 + ", {id: 8, type: meticulous-keyed-sha1, secret: other}"
	// secondHop is another address of B.
	secondHop = "192.0.2.9"
	// seriesSettles is long enough for every retry, and for fault messages to expire.
	seriesSettles = 40 * time.Second
)

var (
	seriesOwners   = []string{byFile, byFile, byAPI, "rsvp", "bgp", config.LDPSource}
	seriesMonitors = []string{
		"", "bootstrap: rfc5884", "bootstrap: rfc7759, timers: ping", "bootstrap: draft01", "encap: gach", "cv: true", "cv: true, delay: true", "cv: true, fault: true, timers: ping",
	}
)

// A wish is what one owner wants of a bidirectional LSP at A.
type wish struct {
	owner         string
	number, label int
	hop, server   string
	// egress says that B monitors it. Its key is then A's in.key.
	egress        bool
	monitor       string // empty for none
	interval, key int
}

func (w wish) name() string { return fmt.Sprint("p", w.number) }

// text returns the path as one end has it. The label from A to B is one more than the label back.
func (w wish) text(atA bool) string {
	in, out, hop, key, more := w.label+1, w.label, addrA, "", ""
	if atA {
		in, out, hop = out, in, w.hop
	}
	if w.key != 0 {
		key = fmt.Sprint(", key: ", w.key)
	}
	if atA && w.server != "" {
		more = "server: " + w.server + ", "
	}
	if atA != w.egress && w.monitor != "" {
		more += fmt.Sprintf("monitor: {interval: %dms, %s%s}", w.interval, w.monitor, key)
	}
	if !atA || !w.egress {
		key = ""
	}
	return fmt.Sprintf("{name: %s, fec: '%s', in: {label: %d%s}, out: {link: core, next_hop: %s, labels: [%d]}, %s}",
		w.name(), strings.Replace(staticFEC, "lsp=1", fmt.Sprint("lsp=", w.number), 1), in, key, hop, out, more)
}

type wishes map[string]wish

func (all wishes) sorted() (list []wish) {
	for _, name := range slices.Sorted(maps.Keys(all)) {
		list = append(list, all[name])
	}
	return list
}

// serversFirst is the order that a file needs.
func (all wishes) serversFirst() []wish {
	list := all.sorted()
	slices.SortStableFunc(list, func(x, y wish) int { return all.depth(x) - all.depth(y) })
	return list
}

func (all wishes) of(owner string) (texts []string) {
	for _, w := range all.serversFirst() {
		if w.owner == owner {
			texts = append(texts, w.text(true))
		}
	}
	return texts
}

func (all wishes) fileOfA() setup {
	return setup{keys: seriesKeys, accept: "expire: 6s", paths: all.of(byFile), stored: true, top: "ldp: {prefixes: [203.0.113.0/24], monitor: {}}"}
}

// fileOfB has the far end of every path.
func (all wishes) fileOfB() setup {
	s := setup{keys: seriesKeys, accept: "expire: 6s"}
	for _, w := range all.sorted() {
		s.paths = append(s.paths, w.text(false))
	}
	return s
}

// depth counts the servers under a path. It is negative if one is missing, or they form a ring.
func (all wishes) depth(w wish) (depth int) {
	for ; w.server != ""; depth++ {
		w = all[w.server]
		if w.owner == "" || depth > len(all) {
			return -1
		}
	}
	return depth
}

// fit reports whether a node can have them all. The file has to make sense by itself.
func (all wishes) fit() bool {
	return !slices.ContainsFunc(all.sorted(), func(w wish) bool {
		return all.depth(w) < 0 || w.owner == byFile && w.server != "" && all[w.server].owner != byFile
	})
}

// A series is a seeded life of A under changes. B's file follows each one that A accepts.
type series struct {
	*world
	a, b             *simNode
	draw             *rand.Rand // apart from the nodes' own, so that a seed always makes the same draws
	wanted           wishes
	disabled, locked map[string]bool
	// touched holds the paths that may have events until the nodes have settled.
	touched map[string]bool
}

func newSeries(t *testing.T, seed uint64, wanted wishes) *series {
	s := &series{
		world: newWorld(t, seed), draw: rand.New(rand.NewPCG(seed, 6428)), wanted: wanted,
		disabled: make(map[string]bool), locked: make(map[string]bool), touched: make(map[string]bool),
	}
	s.carry = func(p *packet) []time.Duration {
		if p.Peer.Addr() == netip.MustParseAddr(secondHop) {
			p.Peer = s.b.ethernet()
		}
		return deliver(p)
	}
	s.a, s.b = s.pair(wanted.fileOfA(), wanted.fileOfB())
	return s
}

func pick[T any](draw *rand.Rand, from ...T) T { return from[draw.IntN(len(from))] }

func (s *series) freeLabel(all wishes) int {
	for {
		label := 100 * (1 + s.draw.IntN(seriesPaths+2))
		taken := func(w wish) bool { return w.label == label }
		if !slices.ContainsFunc(all.sorted(), taken) && !slices.ContainsFunc(s.wanted.sorted(), taken) {
			return label
		}
		if len(all)+len(s.wanted) >= seriesPaths+2 && s.draw.IntN(20) == 0 { // the usual ones may all be taken
			return 1000 + 2*s.draw.IntN(100_000)
		}
	}
}

// edit returns the wishes after an owner has changed its mind about some paths. Each path
// changes in one way only: a far end whose label and key change at once cannot say goodbye.
func (s *series) edit(owner string, edits int) wishes {
	next := maps.Clone(s.wanted)
	fresh := func(w wish) bool { return w == s.wanted[w.name()] }
	for range edits {
		number := 1 + s.draw.IntN(seriesPaths)
		name := fmt.Sprint("p", number)
		w, other := next[name], next[fmt.Sprint("p", 1+s.draw.IntN(seriesPaths))]
		switch {
		case w != s.wanted[name]:
		case w.owner == "":
			next[name] = wish{
				owner: owner, number: number, label: s.freeLabel(next), hop: addrB, egress: s.draw.IntN(3) == 0,
				monitor: pick(s.draw, seriesMonitors[1:]...), interval: 300, key: pick(s.draw, 0, 0, 7),
			}
		case w.owner == byAPI && owner == byFile && s.draw.IntN(4) == 0:
			w.owner = byFile
			next[name] = w
		case w.owner == owner:
			s.alter(next, w, other, owner != byAPI && other.owner == owner && fresh(other))
		}
	}
	return next
}

// alter changes w in next. With both, it may change the other path too.
func (s *series) alter(next wishes, w, other wish, both bool) {
	switch s.draw.IntN(10) {
	case 0:
		delete(next, w.name())
		return
	case 1, 2:
		if both {
			w.label, other.label = other.label, w.label
			next[other.name()] = other
		} else {
			w.label = s.freeLabel(next)
		}
	case 3:
		w.hop = pick(s.draw, addrB, secondHop)
	case 4:
		w.monitor = pick(s.draw, seriesMonitors...)
	case 5:
		w.interval = pick(s.draw, 200, 300, 500)
	case 6:
		w.key = pick(s.draw, 0, 7, 8)
	default:
		// LDP's paths are not stored, so they come too late to serve others after a restart.
		w.server = ""
		if other.owner != "" && other != w && other.owner != config.LDPSource {
			w.server = other.name()
		}
		if both && other.server == w.name() {
			other.server = ""
			next[other.name()] = other
		}
	}
	next[w.name()] = w
}

// touch notes a path, and the clients that hear of its faults.
func (s *series) touch(name string) {
	s.touched[name] = true
	for _, w := range s.wanted {
		if w.server == name && !s.touched[w.name()] {
			s.touch(w.name())
		}
	}
}

// submit asks A for an owner's next wishes, and returns those that A says it now has.
func (s *series) submit(owner string, next wishes) wishes {
	var refused refusals
	var err error
	switch owner {
	case byFile:
		err = s.a.reloadFile(next.fileOfA())
	case byAPI:
		for _, w := range s.wanted.sorted() {
			if next[w.name()].owner != "" {
				continue
			}
			err = s.a.removePath(w.name())
			if err == nil {
				delete(s.disabled, w.name())
				delete(s.locked, w.name())
			}
		}
		for _, w := range next.sorted() {
			if w != s.wanted[w.name()] {
				err = s.a.addPath(w.text(true))
			}
		}
	case config.LDPSource:
		refused = s.a.setLDPPaths(next.of(owner)...)
	default:
		refused, err = s.a.setObjects(owner, s.pathObjects(next.of(owner)...))
	}
	why := refused.all(err)
	if why != nil {
		s.tell("refused: %v", why)
	}
	// AddPath refuses a change that needs a new session.
	if why != nil && next.fit() && owner != byAPI {
		s.t.Fatalf("paths that fit were refused: %v", why)
	}
	if err != nil {
		return s.wanted
	}
	for name := range refused {
		delete(next, name)
		if old, had := s.wanted[name]; had {
			next[name] = old
		}
	}
	return next
}

func (s *series) changePaths() {
	owner, edits := pick(s.draw, seriesOwners...), 1+s.draw.IntN(5)
	if all := s.wanted.sorted(); len(all) > 2 && s.draw.IntN(4) > 0 {
		owner = pick(s.draw, all...).owner
	}
	if owner == byAPI {
		edits = 1
	}
	next := s.edit(owner, edits)
	s.tell("%s asks for:", owner)
	for number := range seriesPaths {
		name := fmt.Sprint("p", number+1)
		if w, stays := next[name]; w != s.wanted[name] && stays {
			s.tell("    %s", w.text(true))
		} else if w != s.wanted[name] {
			s.tell("    no %s", name)
		}
	}
	before, files := s.a.state(), s.a.storedFiles()
	next = s.submit(owner, next)
	switch {
	case maps.Equal(next, s.wanted):
		s.expectUnchanged(before, files)
		return
	case !next.fit():
		s.t.Fatal("paths that do not fit were accepted")
	}
	// Two paths may have been asked to swap labels, of which one was refused. No far end can follow that.
	labels := make(map[int]bool)
	for _, w := range next {
		if labels[w.label] {
			s.t.Skip("half of a swap was refused")
		}
		labels[w.label] = true
	}
	old := s.wanted
	s.wanted = next
	for _, w := range slices.Concat(old.sorted(), next.sorted()) {
		if old[w.name()] != next[w.name()] {
			s.touch(w.name())
		}
	}
	s.must(s.b.reloadFile(next.fileOfB()))
}

func (s *series) expectUnchanged(before nodeState, files map[string]string) {
	s.t.Helper()
	s.a.expectNodeState("after a call that was to change nothing", before)
	if now := s.a.storedFiles(); !maps.Equal(now, files) {
		s.t.Fatalf("the store changed from %v to %v", files, now)
	}
}

// reloadInvalid offers a file with good changes and one bad one.
func (s *series) reloadInvalid() {
	file := s.edit(byFile, 4).fileOfA()
	bad := []string{"{name: bad, fec: '" + ldpFEC + "', in: {label: 99}, server: missing}"}
	for _, w := range s.wanted.sorted() {
		if w.owner != byFile && w.owner != byAPI { // the name is a source's
			bad = append(bad, bindingOf(w.name(), 99))
		}
		if w.owner != byFile { // a pseudowire shares its label with no other path
			bad = append(bad, fmt.Sprintf("{name: bad, fec: 'pwid:src=192.0.2.1,dst=192.0.2.2,id=1,type=5', in: {label: %d}}", w.label))
		}
	}
	file.paths, file.accept = append(file.paths, pick(s.draw, bad...)), "min_interval: 900ms"
	s.tell("an invalid file, with %s", file.paths[len(file.paths)-1])
	before, files := s.a.state(), s.a.storedFiles()
	if s.a.reloadFile(file) == nil {
		s.t.Fatal("it was accepted")
	}
	s.expectUnchanged(before, files)
}

func (s *series) maintain() {
	if len(s.wanted) == 0 {
		return
	}
	name := pick(s.draw, s.wanted.sorted()...).name()
	s.touch(name)
	if s.draw.IntN(2) == 0 {
		s.disabled[name] = !s.disabled[name]
		s.must(s.a.disable(name, s.disabled[name]))
	} else {
		s.locked[name] = !s.locked[name]
		s.must(s.a.lock(name, s.locked[name]))
	}
	s.tell("%s: disabled=%v locked=%v", name, s.disabled[name], s.locked[name])
}

// round makes a few changes in quick succession, and lets the nodes settle.
func (s *series) round() {
	s.a.events, s.b.events = nil, nil
	clear(s.touched)
	// The sessions of a path that cannot come Up keep trying, and have events of their own.
	for _, info := range s.a.sessions() {
		if info.State != bfd.Up {
			s.touch(info.Name)
		}
	}
	for _, w := range s.wanted {
		if s.disabled[w.name()] || s.locked[w.name()] {
			s.touch(w.name())
		}
	}
	for range 1 + s.draw.IntN(4) {
		pick(s.draw, s.changePaths, s.changePaths, s.changePaths, s.changePaths, s.changePaths, s.maintain, s.reloadInvalid)()
		s.run(pick(s.draw, 5*ms, 100*ms, 3*time.Second))
	}
	s.run(seriesSettles)
	for _, n := range []*simNode{s.a, s.b} {
		for _, e := range n.events {
			if !s.touched[e.Session.Name] {
				s.t.Fatalf("%v: a path that was not touched has the event %s at %v:%s", n.address, e.Kind, e.Time.Sub(epoch), brief(e.Session))
			}
		}
	}
}

// freshState is that of two new nodes that are given the last wishes, servers first.
func (s *series) freshState(t *testing.T) nodeState {
	fresh, given := newSeries(t, 0, s.wanted), make(wishes)
	for _, w := range s.wanted.serversFirst() {
		given[w.name()] = w
		switch w.owner {
		case byFile:
		case byAPI:
			fresh.must(fresh.a.addPath(w.text(true)))
		case config.LDPSource:
			fresh.must(fresh.a.setLDPPaths(given.of(w.owner)...).all(nil))
		default:
			fresh.must(fresh.a.setPaths(w.owner, given.of(w.owner)...))
		}
		fresh.must(fresh.a.disable(w.name(), s.disabled[w.name()]))
		fresh.must(fresh.a.lock(w.name(), s.locked[w.name()]))
	}
	fresh.run(seriesSettles)
	return fresh.a.state()
}

// removeAll takes the clients first, and wants A to end as it began.
func (s *series) removeAll() {
	for number := range seriesPaths {
		name := fmt.Sprint("p", number+1)
		if s.disabled[name] {
			s.must(s.a.disable(name, false))
		}
		if s.locked[name] {
			s.must(s.a.lock(name, false))
		}
	}
	for len(s.wanted) > 0 {
		last := s.wanted.serversFirst()[len(s.wanted)-1]
		next := maps.Clone(s.wanted)
		delete(next, last.name())
		s.wanted = s.submit(last.owner, next)
		if s.wanted[last.name()] == last {
			s.t.Fatalf("%s cannot be removed", last.name())
		}
	}
	s.must(s.b.reloadFile(s.wanted.fileOfB()))
	s.run(2 * time.Minute)
	for _, n := range []*simNode{s.a, s.b} {
		if n.settle().Sub(s.now) < time.Hour {
			s.t.Errorf("%v still has a timer", n.address)
		}
		if kept := filledMaps(n.Node); len(kept) > 0 {
			s.t.Errorf("%v still holds %v", n.address, kept)
		}
	}
	if files := s.a.storedFiles(); len(files) > 0 {
		s.t.Errorf("the store still holds %v", files)
	}
}

func TestAnySeriesOfChangesEndsAsAFreshStart(t *testing.T) {
	for i := range *seriesSeeds {
		seed := uint64(*seriesFirst + i)
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			s := newSeries(t, seed, make(wishes))
			s.telling = true
			defer func() {
				if t.Failed() {
					t.Log("the changes:\n" + strings.Join(s.story, "\n"))
				}
			}()
			for range 10 {
				s.round()
			}
			want := s.freshState(t)
			s.a.expectNodeState("against a fresh start", want)

			// Every other seed goes on without a restart, which would hide what the changes left behind.
			if seed%2 == 0 {
				s.tell("a restart, planned=%v", seed%4 == 0)
				if seed%4 == 0 {
					s.a = s.a.handOver(100 * ms)
				} else {
					s.a.stop()
					s.a = s.a.startAgain()
				}
				s.must(s.a.setLDPPaths(s.wanted.of(config.LDPSource)...).all(nil))
				s.run(seriesSettles)
				s.a.expectNodeState("after a restart", want)
			}
			s.removeAll()
		})
	}
}
