package protector

import (
	"slices"

	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/nexthop"
	"github.com/lspoam/lspoam/internal/protect"
)

// A Report is what the agent knows of a member.
type Report struct {
	Health protect.Health
	Why    string
	// Hop is zero if the member is absent.
	Hop nexthop.Hop
	// Sessions has those that must stay Up for it to work, each with its count of Downs so far.
	Sessions []loop.Down
}

// A member may be in several groups.
type member struct {
	protect.Member
	report Report
	// hop is the latest that it had.
	hop nexthop.Hop
	// downs has the latest count that the loop gave for each session, which may be ahead of the report.
	downs  map[uint64]uint32
	groups []*group
}

// member makes one at first use.
func (p *Protector) member(name string) *member {
	if p.members[name] == nil {
		p.members[name] = &member{Member: protect.Member{Name: name, Health: protect.Absent, Since: p.Now()}}
	}
	return p.members[name]
}

// Tell gives the latest report of a member, which need not be in a group yet. It does not wait.
func (p *Protector) Tell(name string, r Report) { p.post(func() { p.takeReport(p.member(name), r) }) }

// TellAtOnce is Tell for reports that belong together. It returns once the kernel has been told of the result.
func (p *Protector) TellAtOnce(names []string, reports []Report) {
	p.do(func() {
		for i, name := range names {
			p.takeReport(p.member(name), reports[i])
		}
	})
}

func (p *Protector) takeReport(m *member, r Report) {
	for _, s := range m.report.Sessions {
		if p.bySerial[s.Serial] == m { // a session may have moved to another path
			delete(p.bySerial, s.Serial)
		}
		if !slices.ContainsFunc(r.Sessions, func(next loop.Down) bool { return next.Serial == s.Serial }) {
			delete(m.downs, s.Serial)
		}
	}
	for _, s := range r.Sessions {
		p.bySerial[s.Serial] = m
	}
	m.report = r
	if r.Health != protect.Absent {
		m.hop = r.Hop
	}
	p.follow(m)
}

func (p *Protector) takeDown(down loop.Down) {
	if m := p.bySerial[down.Serial]; m != nil {
		if m.downs == nil {
			m.downs = make(map[uint64]uint32)
		}
		m.downs[down.Serial] = max(m.downs[down.Serial], down.Count)
		p.follow(m)
	}
}

// follow counts a member as failed from the loop's word on, until the agent's report has caught up.
func (p *Protector) follow(m *member) {
	health, why := m.report.Health, m.report.Why
	if health.Works() && slices.ContainsFunc(m.report.Sessions, func(s loop.Down) bool { return m.downs[s.Serial] > s.Count }) {
		health, why = protect.Failed, ""
	}
	if health.Works() != m.Health.Works() {
		m.Since = p.Now()
	}
	m.Health, m.Why = health, why
	for _, g := range m.groups {
		p.touch(g)
	}
}
