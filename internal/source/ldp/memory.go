package ldp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/mpls"
)

// confirmAfter is how long a withdrawal must last. One read can be torn, and BFD is to
// report a failure before the routing protocol's answer to it removes the session.
const confirmAfter = 2 * time.Second

// confirmEgressAfter has the next read confirm that an egress has lost its route. One read may
// come while zebra shuts down.
const confirmEgressAfter = pollInterval / 2

// A memory is what FRR has said, and has not yet been seen to take back.
type memory struct {
	// grace is the config's ldp.hold: how long a binding stays when its withdrawal is in doubt.
	grace time.Duration
	// forgetAfter is the config's ldp.forget_after.
	forgetAfter time.Duration
	fecs        map[netip.Prefix]*learned
	run         run
	// restarted is when FRR was first read after its latest restart.
	restarted time.Time
}

// learned is the memory of one FEC.
type learned struct {
	local   label
	unbound absence // of the local label
	// branches has a place for each next hop, which gives its paths their names. A free one is nil.
	branches []*branch
	// gaps holds those that have lasted for confirmAfter, and unlabelled says since when there are any.
	gaps       []gap
	unlabelled absence
	// withdrawn is when the last branch went. It is zero again after forgetAfter, or with a new branch.
	withdrawn time.Time
}

type branch struct {
	labelledHop
	sessionAge time.Duration // of the neighbour's LDP session, when the hop was last seen
	absence
}

// An absence is the time for which something has been missing from the reads.
type absence struct {
	since time.Time
	// doubted says that it may have another cause than a withdrawal.
	doubted bool
}

// learn takes in a read.
func (m *memory) learn(t *table, now time.Time) {
	if t.run != m.run && len(m.fecs) > 0 {
		m.restarted = now
	}
	m.run = t.run
	inLabels := make(map[mpls.Label]bool)
	for prefix, f := range t.fecs {
		if m.fecs[prefix] == nil {
			m.fecs[prefix] = &learned{}
		}
		if f.local.isReal() {
			inLabels[f.local.value] = true
		}
	}
	for prefix, l := range m.fecs {
		f := t.fecs[prefix]
		if f == nil {
			f = &fec{}
		}
		// Until a new ldpd has been given its interfaces, it calls itself the egress of every FEC.
		premature := m.isSettling(now) && l.local.isReal() && !f.local.isReal()
		switch {
		case f.unrouted && f.local.bound && !f.local.isReal():
			l.unbound.note(now)
			if now.Sub(l.unbound.since) >= confirmEgressAfter && !m.isSettling(now) {
				l.local = label{}
			}
		case f.local.bound && !premature:
			l.local, l.unbound = f.local, absence{}
		case inLabels[l.local.value]: // a restart may give the label to another FEC
			l.local = label{}
		default:
			l.unbound.note(now)
			if m.isOver(&l.unbound, now) {
				l.local = label{}
			}
		}
		hadBranches := len(l.branches) > 0
		m.learnBranches(l, f, t.sessions, now)
		l.learnGaps(f, now)
		switch {
		case hadBranches && len(l.branches) == 0:
			l.withdrawn = now
		case len(l.branches) > 0, now.Sub(l.withdrawn) > m.forgetAfter+confirmAfter:
			l.withdrawn = time.Time{}
		}
		if !l.local.bound && len(l.branches) == 0 && len(f.gaps) == 0 && l.withdrawn.IsZero() {
			delete(m.fecs, prefix)
		}
	}
}

func (m *memory) learnBranches(l *learned, f *fec, sessions map[lsrID]time.Duration, now time.Time) {
	isMissing := func(b *branch) bool {
		return b != nil && !slices.ContainsFunc(f.hops, func(h labelledHop) bool { return h.nextHop == b.nextHop })
	}
	for _, hop := range f.hops {
		place := l.placeFor(hop.nextHop, isMissing)
		l.branches[place] = &branch{labelledHop: hop, sessionAge: sessions[hop.neighbour]}
	}
	for i, b := range l.branches {
		if !isMissing(b) {
			continue
		}
		age, operational := sessions[b.neighbour]
		b.doubted = b.doubted || f.unplaced || !operational || age < b.sessionAge
		b.note(now)
		if m.isOver(&b.absence, now) {
			l.branches[i] = nil
		}
	}
	for len(l.branches) > 0 && l.branches[len(l.branches)-1] == nil {
		l.branches = l.branches[:len(l.branches)-1]
	}
}

// learnGaps leaves out a next hop that still has a branch, whose label is being kept.
func (l *learned) learnGaps(f *fec, now time.Time) {
	l.gaps = nil
	if len(f.gaps) == 0 {
		l.unlabelled = absence{}
		return
	}
	l.unlabelled.note(now)
	if now.Sub(l.unlabelled.since) < confirmAfter {
		return
	}
	for _, g := range f.gaps {
		if !slices.ContainsFunc(l.branches, func(b *branch) bool { return b != nil && (b.nextHop == g.nextHop || !g.Address.IsValid()) }) {
			l.gaps = append(l.gaps, g)
		}
	}
}

// placeFor returns a hop's own place. A new hop gets that of one that has gone, and with it
// the running session, or else a free one.
func (l *learned) placeFor(hop nextHop, isMissing func(*branch) bool) int {
	isOwn := func(b *branch) bool { return b != nil && b.nextHop == hop }
	isFree := func(b *branch) bool { return b == nil }
	for _, fits := range [...]func(*branch) bool{isOwn, isMissing, isFree} {
		if i := slices.IndexFunc(l.branches, fits); i >= 0 {
			return i
		}
	}
	l.branches = append(l.branches, nil)
	return len(l.branches) - 1
}

// note records that something is missing from a read.
func (a *absence) note(now time.Time) {
	if a.since.IsZero() {
		a.since = now
	}
}

// isOver reports whether something has been missing for long enough to forget it.
func (m *memory) isOver(a *absence, now time.Time) bool {
	wait := confirmAfter
	if a.doubted {
		wait = max(wait, m.grace)
	}
	return now.Sub(a.since) >= wait && !m.isSettling(now)
}

func (m *memory) isSettling(now time.Time) bool { return now.Sub(m.restarted) < m.grace }
