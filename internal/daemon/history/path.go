package history

import (
	"cmp"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/daemon/journal"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/oam/status"
)

const (
	// MaxOutages is how many of a path's outages are kept.
	MaxOutages = 1000
	// PictureWidth is into how many parts a picture divides the period.
	PictureWidth = 60
)

// An Ending is how an outage ended. The API has these words.
type Ending string

// Endings.
const (
	Ongoing    Ending = "ongoing"
	CameUp     Ending = "up"
	TakenOut   Ending = "maintenance"
	Removed    Ending = "removed"
	OutOfSight Ending = "unknown"
)

// An Outage is a time in which a path was Down, or out of sight between two such times.
type Outage struct {
	Start, End time.Time
	Ending     Ending
	// Unknown is the part in which it was out of sight.
	Unknown          time.Duration
	Defects          defect.Set
	Reason, Location string
}

// A Path is the history of a path's sessions in one role.
type Path struct {
	Key
	// Outages holds the latest of those that reach into the period.
	Outages     []Outage
	OutageCount int
	Time        [conditions]time.Duration
	Picture     [PictureWidth]Condition

	period    *Period
	sessions  map[uint32]Condition // by discriminator
	condition Condition
	since     time.Time
	// latest is not yet in Outages. mayGoOn says that it ended only because its sessions did.
	latest    *Outage
	mayGoOn   bool
	lastEvent time.Time
	// doubted says that an event may have been missed, and that nothing has told of the path since.
	doubted bool
}

func (p *Path) update(now time.Time, s *journal.Session) {
	p.lastEvent = now
	p.set(now, s)
}

func (p *Path) fillIn(now time.Time, s *journal.Session) {
	isFirst := p.latest == nil
	p.set(now, s)
	if isFirst && p.latest != nil && !s.Since.IsZero() && s.Since.Before(now) {
		p.latest.Start, p.latest.Unknown = s.Since, now.Sub(s.Since)
	}
}

func (p *Path) set(now time.Time, s *journal.Session) {
	if p.sessions == nil {
		p.sessions = make(map[uint32]Condition, 1)
	}
	before, known := p.sessions[s.Local]
	if !known {
		before = Unknown
	}
	p.sessions[s.Local] = conditionOf(s, before)
	p.follow(now, Removed)
	switch {
	case p.sessions[s.Local] == Down && p.condition == Down:
		p.latest.Defects, p.latest.Reason = p.latest.Defects|defect.Named(s.Defects), cmp.Or(p.latest.Reason, s.Reason)
	case p.Role != status.Egress: // a session of this end's own takes over any failure that stands
		p.mayGoOn = false
	}
}

func (p *Path) locate(location string) {
	if p.condition == Down {
		p.latest.Location = location
	}
}

func (p *Path) remove(now time.Time, local uint32) {
	p.lastEvent = now
	delete(p.sessions, local)
	p.follow(now, Removed)
}

// loseSight forgets the sessions. After a restart each gets an event, and otherwise a checkpoint follows.
func (p *Path) loseSight(now time.Time) {
	p.sessions = nil
	p.follow(now, OutOfSight)
}

// skip counts a time as unknown, and then goes on as before.
func (p *Path) skip(from, to time.Time) {
	p.countUntil(from)
	before := p.condition
	p.condition = Unknown
	p.countUntil(to)
	p.condition = before
	if before == Down {
		p.latest.Unknown += to.Sub(from)
	}
}

// settleDoubt takes the state that a session had until now. Unless that is Up, the path failed unseen.
func (p *Path) settleDoubt(now time.Time, state string) {
	if p.doubted && p.condition == Up && state != bfd.Up.String() {
		p.skip(p.since, now)
	}
	p.doubted = false
}

// judge says how the path is. An egress may keep a failed session beside its successor, so one that
// is Up is enough there. Elsewhere each session watches a branch that carries traffic.
func (p *Path) judge() Condition {
	order := []Condition{Down, Up, Maintenance}
	if p.Role == status.Egress {
		order = []Condition{Up, Down, Maintenance}
	}
	for _, wanted := range order {
		for _, c := range p.sessions {
			if c == wanted {
				return c
			}
		}
	}
	return Unknown
}

// follow acts on a change of the sessions. ifUnknown is how an outage ends if nothing more is known.
func (p *Path) follow(now time.Time, ifUnknown Ending) {
	before, next := p.condition, p.judge()
	if next == before {
		return
	}
	p.countUntil(now)
	p.condition = next
	switch o := p.latest; {
	case before == Down:
		o.End, o.Ending = now, [conditions]Ending{Up: CameUp, Maintenance: TakenOut, Unknown: ifUnknown}[next]
	case next == Down && p.mayGoOn:
		o.Unknown, o.Ending = o.Unknown+now.Sub(o.End), Ongoing
	case next == Down:
		p.file()
		p.latest = &Outage{Start: now, Ending: Ongoing}
	case next == Up && p.mayGoOn && p.Role == status.Egress: // its failed session had expired
		o.Unknown, o.End, o.Ending = o.Unknown+now.Sub(o.End), now, CameUp
	}
	p.mayGoOn = before == Down && next == Unknown
}

// countUntil counts the time in the present condition, as far as it is within the period.
func (p *Path) countUntil(now time.Time) {
	whole := p.period.End.Sub(p.period.Start)
	from, to := max(p.since.Sub(p.period.Start), 0), now.Sub(p.period.Start)
	p.since = now
	if to < from || to == from && p.condition != Down || whole <= 0 {
		return
	}
	p.Time[p.condition] += to - from
	part := func(d time.Duration) int { return min(int(float64(d)/float64(whole)*PictureWidth), PictureWidth-1) }
	for i := part(from); i <= part(max(to-1, from)); i++ {
		p.Picture[i] = max(p.Picture[i], p.condition)
	}
}

func (p *Path) file() {
	if p.latest != nil && !p.latest.End.Before(p.period.Start) {
		p.OutageCount++
		p.Outages = append(p.Outages[max(len(p.Outages)+1-MaxOutages, 0):], *p.latest)
	}
}

func (p *Path) finish() {
	p.countUntil(p.period.End)
	if p.condition == Down {
		p.latest.End = p.period.End
	}
	p.file()
	p.Outages = slices.Clip(p.Outages)
}
