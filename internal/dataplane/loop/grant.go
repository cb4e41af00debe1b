package loop

// A stage is how far a session that is Up has come toward its configured timers.
type stage uint8

const (
	// unlisted is for a session that is not Up, or whose timers are slow anyway.
	unlisted stage = iota
	// waiting is for one that is throttled.
	waiting
	// granted is for one that is no longer throttled, but must first finish a Poll Sequence.
	granted
	fast
)

// A grant is a session's place in the list of its stage.
type grant struct {
	prev, next *entry
	stage      stage
	// throttled is what the session was last told, also while it is not Up.
	throttled bool
}

// A grantList is linked through its sessions, so that no change allocates.
type grantList struct {
	first, last *entry
	length      int
}

// grants has a list for each stage, oldest first.
type grants struct {
	lists [fast + 1]grantList
	// reading is the budget's, when the granted sessions were last looked at.
	reading uint64
}

func (g *grants) remove(e *entry) {
	at := &e.Data.grant
	if at.stage == unlisted {
		return
	}
	list := &g.lists[at.stage]
	if at.prev == nil {
		list.first = at.next
	} else {
		at.prev.Data.grant.next = at.next
	}
	if at.next == nil {
		list.last = at.prev
	} else {
		at.next.Data.grant.prev = at.prev
	}
	list.length--
	at.prev, at.next, at.stage = nil, nil, unlisted
}

func (g *grants) moveToBack(e *entry, to stage) {
	g.remove(e)
	g.insert(e, to, g.lists[to].last, nil)
}

func (g *grants) moveToFront(e *entry, to stage) {
	g.remove(e)
	g.insert(e, to, nil, g.lists[to].first)
}

func (g *grants) insert(e *entry, to stage, prev, next *entry) {
	at, list := &e.Data.grant, &g.lists[to]
	at.prev, at.next, at.stage = prev, next, to
	if prev == nil {
		list.first = e
	} else {
		prev.Data.grant.next = e
	}
	if next == nil {
		list.last = e
	} else {
		next.Data.grant.prev = e
	}
	list.length++
}
