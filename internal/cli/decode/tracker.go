package decode

import (
	"cmp"
	recency "container/list"
	"fmt"
	"io"
	"slices"
)

const (
	// maxSessions limits the sessions that are tracked. Beyond it, the one that has been idle longest
	// is printed and forgotten.
	maxSessions = 10_000
	// maxRungs limits the steps kept for all ladders. Beyond it, every ladder is printed so far, and
	// continued later.
	maxRungs = 50_000
	// maxKeys limits the keys of one session. Beyond it, the least recently used is dropped.
	maxKeys = 32
)

// A side is the left or the right of a ladder.
type side uint8

const (
	left side = iota
	right
)

func (s side) other() side { return 1 - s }

// An endpoint points to one end of one session.
type endpoint struct {
	*session
	side side
}

func (s endpoint) end() *end          { return &s.ends[s.side] }
func (s endpoint) opposite() endpoint { return endpoint{s.session, s.side.other()} }

// A tracker sorts records into sessions. It prints their ladders at the end of the capture, or
// earlier when it reaches a limit.
type tracker struct {
	w         io.Writer
	endpoints map[key]endpoint
	sessions  recency.List // of *session, the quietest first
	rungs     int
	drawn     int // how many sessions have been given a number
}

func newTracker(w io.Writer) *tracker { return &tracker{w: w, endpoints: make(map[key]endpoint)} }

func (t *tracker) print(r *record) {
	sender := t.senderOf(r)
	t.sessions.MoveToBack(sender.element)
	held := len(sender.rungs)
	sender.take(r)
	t.rungs += len(sender.rungs) - held

	if t.sessions.Len() > maxSessions {
		t.retire(t.sessions.Front().Value.(*session))
	}
	if t.rungs > maxRungs {
		for _, s := range t.oldestFirst() {
			if len(s.rungs) > 0 {
				t.draw(s, "Continued below.")
			}
		}
	}
}

func (t *tracker) finish(all totals) {
	for _, s := range t.oldestFirst() {
		t.retire(s)
	}
	fmt.Fprintln(t.w, all)
}

func (t *tracker) oldestFirst() (all []*session) {
	for e := t.sessions.Front(); e != nil; e = e.Next() {
		all = append(all, e.Value.(*session))
	}
	slices.SortFunc(all, func(a, b *session) int { return cmp.Compare(a.firstFrame, b.firstFrame) })
	return all
}

// senderOf returns the endpoint that sent r. Each end of a session may at first be tracked as a
// session of its own. The first packet that names both ends merges the two.
func (t *tracker) senderOf(r *record) endpoint {
	id := r.identity()
	own, knowsSender := t.find(id.sender, r, id)
	far, knowsReceiver := t.find(id.receiver, r, id)
	switch {
	case !knowsSender && !knowsReceiver:
		own = endpoint{&session{firstFrame: r.frame, began: r.time}, left}
		own.element = t.sessions.PushBack(own.session)
		if len(id.sender) == 0 { // an answer, whose question the capture lacks
			own.side = right
			t.claim(id.receiver[0], own.opposite())
		}
	case !knowsSender:
		own = far.opposite()
	case !knowsReceiver || own.session == far.session:
	case !own.opposite().end().seen():
		t.merge(own, far.opposite())
		own = far.opposite()
	case !far.opposite().end().seen():
		t.merge(far, own.opposite())
	}
	for _, k := range slices.Concat(id.sender, id.claims) {
		if owner, ok := t.endpoints[k]; ok && k.kind == pathKey && owner.session != own.session {
			own.noteSharedPath(owner.session, r)
		}
		t.claim(k, own)
	}
	return own
}

func (t *tracker) find(keys []key, r *record, id identity) (endpoint, bool) {
	for _, k := range keys {
		if s, ok := t.endpoints[k]; ok && (k.node != anyNode || s.end().mayReceive(r.route.from(), id.discriminator)) {
			return s, true
		}
	}
	return endpoint{}, false
}

func (t *tracker) claim(k key, s endpoint) {
	t.endpoints[k] = s
	if i := slices.Index(s.keys, k); i >= 0 {
		s.keys = slices.Delete(s.keys, i, i+1)
	}
	s.keys = append(s.keys, k)
	if len(s.keys) > maxKeys {
		t.release(s.keys[0], s.session)
		s.keys = slices.Delete(s.keys, 0, 1)
	}
}

// release removes a key, unless another session has claimed it since.
func (t *tracker) release(k key, s *session) {
	if t.endpoints[k].session == s {
		delete(t.endpoints, k)
	}
}

// merge moves the only end that was seen in one session into another session.
func (t *tracker) merge(lone, into endpoint) {
	for _, k := range lone.keys {
		if t.endpoints[k] == lone {
			t.claim(k, into)
		}
	}
	into.absorb(lone)
	t.forget(lone.session)
}

func (t *tracker) retire(s *session) {
	t.draw(s, s.outcome()...)
	t.forget(s)
}

func (t *tracker) forget(s *session) {
	for _, k := range s.keys {
		t.release(k, s)
	}
	t.sessions.Remove(s.element)
}

func (t *tracker) draw(s *session, footer ...string) {
	continued := s.number != 0
	if !continued {
		t.drawn++
		s.number = t.drawn
	}
	drawLadder(t.w, s, continued, footer)
	t.rungs -= len(s.rungs)
	s.rungs = nil
}
