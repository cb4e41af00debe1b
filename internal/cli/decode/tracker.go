package decode

import (
	"cmp"
	recency "container/list"
	"fmt"
	"io"
	"slices"
)

const (
	// maxSessions are followed at once. One more retires the one that has been quiet longest.
	maxSessions = 10_000
	// maxRungs are held in all. Then every ladder is drawn so far, and continues later.
	maxRungs = 50_000
	// maxKeys find one session. The one unused longest gives way.
	maxKeys = 32
)

// A side is the left or the right of a ladder.
type side uint8

const (
	left side = iota
	right
)

func (s side) other() side { return 1 - s }

// A seat is one end of one session.
type seat struct {
	*session
	side side
}

func (s seat) end() *end      { return &s.ends[s.side] }
func (s seat) opposite() seat { return seat{s.session, s.side.other()} }

// A tracker sorts records into sessions, and draws each when it can hold it no longer.
type tracker struct {
	w        io.Writer
	seats    map[key]seat
	sessions recency.List // of *session, the quietest first
	rungs    int
	drawn    int // how many sessions have been given a number
}

func newTracker(w io.Writer) *tracker { return &tracker{w: w, seats: make(map[key]seat)} }

func (t *tracker) print(r *record) {
	sender := t.seatOf(r)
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

// seatOf returns the sender's seat. The two ends of a session may each start one,
// which become one with the first packet that names both.
func (t *tracker) seatOf(r *record) seat {
	id := r.identity()
	own, knowsSender := t.find(id.sender, r, id)
	far, knowsReceiver := t.find(id.receiver, r, id)
	switch {
	case !knowsSender && !knowsReceiver:
		own = seat{&session{firstFrame: r.frame, began: r.time}, left}
		own.element = t.sessions.PushBack(own.session)
		if len(id.sender) == 0 { // an answer, whose question the capture lacks
			own.side = right
			t.claim(id.receiver[0], own.opposite())
		}
	case !knowsSender:
		own = far.opposite()
	case !knowsReceiver || own.session == far.session:
	case !own.opposite().end().heard():
		t.merge(own, far.opposite())
		own = far.opposite()
	case !far.opposite().end().heard():
		t.merge(far, own.opposite())
	}
	for _, k := range slices.Concat(id.sender, id.claims) {
		if owner, ok := t.seats[k]; ok && k.kind == laneKey && owner.session != own.session {
			own.crosses(owner.session, r)
		}
		t.claim(k, own)
	}
	return own
}

func (t *tracker) find(keys []key, r *record, id identity) (seat, bool) {
	for _, k := range keys {
		if s, ok := t.seats[k]; ok && (k.node != anyNode || s.end().mayHear(r.route.from(), id.discriminator)) {
			return s, true
		}
	}
	return seat{}, false
}

func (t *tracker) claim(k key, s seat) {
	t.seats[k] = s
	if i := slices.Index(s.keys, k); i >= 0 {
		s.keys = slices.Delete(s.keys, i, i+1)
	}
	if s.keys = append(s.keys, k); len(s.keys) > maxKeys {
		t.release(s.keys[0], s.session)
		s.keys = slices.Delete(s.keys, 0, 1)
	}
}

// release leaves a key that another session has claimed since.
func (t *tracker) release(k key, s *session) {
	if t.seats[k].session == s {
		delete(t.seats, k)
	}
}

// merge moves the only end that was heard in one session to a seat in another.
func (t *tracker) merge(lone, into seat) {
	for _, k := range lone.keys {
		if t.seats[k] == lone {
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
