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

// maxTopics bounds what an end is remembered to have said. Past it, things are shown again.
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
	// agreed and pace are the latest of those notes, which are not repeated.
	agreed, pace string
	// crossing is the latest sign of a mis-connection.
	crossing string

	keys    []key
	element *recency.Element
}

// An end is what is known of one side of a session.
type end struct {
	node    node
	packets int
	said    map[topic]string

	control   bfd.Packet // its latest
	controlAt time.Time
	initiator bool // of S-BFD
	timeout   timeout
	fault     faultMessage // the one in force that it sent
	tally
}

func (e *end) heard() bool   { return e.packets > 0 }
func (e *end) runsBFD() bool { return e.control.My != 0 }

// mayHear reports whether e can be the receiver of a packet that has only its number.
// Many nodes count their discriminators from one.
func (e *end) mayHear(from node, d bfd.Discriminator) bool {
	return (from == "" || from != e.node) && (d == 0 || e.control.Your == 0 || e.control.Your == d)
}

// isNews remembers what e says, and reports whether it said otherwise before.
func (e *end) isNews(t topic, text string) bool {
	if e.said[t] == text {
		return false
	}
	if e.said == nil || len(e.said) == maxTopics {
		e.said = make(map[topic]string)
	}
	e.said[t] = text
	return true
}

func (s seat) name() node {
	return s.end().node.or([...]node{left: "the left end", right: "the right end"}[s.side])
}

// take adds a record that this end sent.
func (s seat) take(r *record) {
	s.introduce(r)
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

	changed := s.end().isNews(summary.topic, summary.headline)
	arrow := &arrow{from: s.side, headline: summary.headline}
	for _, f := range summary.facts {
		if s.end().isNews(f.topic, f.text) {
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

func (s seat) introduce(r *record) {
	own, far := s.end(), s.opposite().end()
	if !own.heard() {
		own.node = r.route.from()
	}
	if own.packets++; !far.heard() && (far.node == "" || r.route.addressed()) {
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

// fold counts a packet that says nothing new.
func (s seat) fold(r *record) {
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

// absorb takes over a session in which only one end was heard.
func (s seat) absorb(lone seat) {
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
	if !own.heard() {
		*own = *other
		return
	}
	if own.packets += other.packets; other.controlAt.After(own.controlAt) {
		if own.runsBFD() && len(lone.rungs) > 0 {
			lone.rungs[0].note(fmt.Sprintf("The discriminator is new, so %s has started its session afresh.", s.name()))
		}
		own.control, own.controlAt, own.said = other.control, other.controlAt, other.said
	}
}
