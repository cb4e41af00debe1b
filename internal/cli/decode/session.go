package decode

import (
	"cmp"
	recency "container/list"
	"fmt"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
)

// maxTopics limits the topics remembered for one end. Beyond it, all are forgotten and shown again.
const maxTopics = 48

// A session is the OAM between two ends: a BFD session with the pings that bootstrap it and
// the faults and measurements on its path, or any of these alone.
type session struct {
	number     int // zero until it is first drawn
	firstFrame int
	began      time.Time
	protocols  []protocol
	fec        string
	ends       [2]end
	rungs      []rung
	// agreed and timers are the latest notes on the agreed terms and on the timers in use. A note is
	// not repeated.
	agreed, timers string
	// misconnection describes the latest packet that suggests a mis-connection.
	misconnection string

	keys    []key
	element *recency.Element
}

// An end is what is known of one side of a session.
type end struct {
	node    node
	packets int
	latest  map[topic]string

	control   bfd.Packet // the latest that it sent
	controlAt time.Time
	initiator bool // of S-BFD
	timeout   timeout
	fault     faultMessage // the latest that it sent and has not cleared
	tally
}

func (e *end) seen() bool    { return e.packets > 0 }
func (e *end) runsBFD() bool { return e.control.My != 0 }

// mayReceive reports whether e can be the receiver of a packet that names it only by discriminator.
// That alone is not enough, since many nodes count their discriminators from one.
func (e *end) mayReceive(from node, d bfd.Discriminator) bool {
	return (from == "" || from != e.node) && (d == 0 || e.control.Your == 0 || e.control.Your == d)
}

// update records the latest text on a topic, and reports whether it has changed.
func (e *end) update(t topic, text string) bool {
	if e.latest[t] == text {
		return false
	}
	if e.latest == nil || len(e.latest) == maxTopics {
		e.latest = make(map[topic]string)
	}
	e.latest[t] = text
	return true
}

func (s endpoint) name() node {
	return s.end().node.or([...]node{left: "the left end", right: "the right end"}[s.side])
}

// take adds a record that this end sent.
func (s endpoint) take(r *record) {
	s.noteAddresses(r)
	var notes []string
	if r.damage == nil {
		notes = s.narrate(r)
	}
	summary := r.summary()
	if from := r.route.from(); from != s.end().node { // such as a later hop of a trace
		summary.add("from", "from "+string(from))
	} else {
		summary.add("from", "")
	}
	via := clip("via " + r.route.String())
	summary.add(topic(via), via)

	changed := s.end().update(summary.topic, summary.headline)
	arrow := &arrow{from: s.side, headline: summary.headline}
	for _, f := range summary.facts {
		isNew := s.end().update(f.topic, f.text)
		if isNew {
			changed, arrow.details = true, append(arrow.details, f.text)
		}
	}
	if changed || len(notes) > 0 {
		arrow.notes = notes
		s.rungs = append(s.rungs, rung{r.frame, r.offset, arrow})
	} else {
		s.fold(r)
	}
}

func (s endpoint) noteAddresses(r *record) {
	own, far := s.end(), s.opposite().end()
	if !own.seen() {
		own.node = r.route.from()
	}
	own.packets++
	if !far.seen() && (far.node == "" || r.route.addressed()) {
		far.node = r.route.to()
	}
	s.uses(r.message.protocol())
	if e, ok := r.message.(*echo); ok && s.fec == "" {
		stack, _ := lspping.Find[lspping.FECStack](&e.Message)
		s.fec = clip(stack.String())
	}
}

func (s *session) uses(p protocol) {
	if !slices.Contains(s.protocols, p) {
		s.protocols = append(s.protocols, p)
	}
}

// fold counts a packet that repeats what its sender sent before.
func (s endpoint) fold(r *record) {
	var f *fold
	if n := len(s.rungs); n > 0 {
		f, _ = s.rungs[n-1].figure.(*fold)
	}
	if f == nil {
		f = &fold{first: r.time}
		s.rungs = append(s.rungs, rung{r.frame, r.offset, f})
	}
	f.packets[s.side]++
	f.last = r.time
}

// absorb merges into s a session in which only one end was seen.
func (s endpoint) absorb(lone endpoint) {
	if lone.side != s.side {
		for _, r := range lone.rungs {
			r.figure.mirror()
		}
	}
	s.rungs = append(s.rungs, lone.rungs...)
	slices.SortFunc(s.rungs, func(a, b rung) int { return cmp.Compare(a.frame, b.frame) })
	if lone.firstFrame < s.firstFrame {
		s.firstFrame, s.began = lone.firstFrame, lone.began
	}
	for _, p := range lone.protocols {
		s.uses(p)
	}
	s.fec = cmp.Or(s.fec, lone.fec)
	own, other := s.end(), lone.end()
	if !own.seen() {
		*own = *other
		return
	}
	own.packets += other.packets
	if other.controlAt.After(own.controlAt) {
		if own.runsBFD() && len(lone.rungs) > 0 {
			lone.rungs[0].note(fmt.Sprintf("The discriminator is new, so %s has started its session afresh.", s.name()))
		}
		own.control, own.controlAt, own.latest = other.control, other.controlAt, other.latest
	}
}
