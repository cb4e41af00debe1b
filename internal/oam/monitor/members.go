package monitor

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/nexthop"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/protector"
	"github.com/lspoam/lspoam/internal/protect"
	"github.com/lspoam/lspoam/internal/session"
)

// Members tells the protector how each path that a protection group names is.
type Members struct {
	t     *Table
	named map[string]bool
	// config is the one whose groups run. It is behind the table's during a reload.
	config *config.Config
}

// configure puts the groups in force, once the config's paths are.
func (m *Members) configure(groups []*config.Group) {
	m.named, m.config = make(map[string]bool), m.t.Config()
	for _, g := range groups {
		for _, name := range g.Members {
			m.named[name] = true
		}
	}
	m.t.Loop.ReportDowns(len(groups) > 0)
	m.followAll()
	m.t.Protector.Configure(groups)
}

// stop leaves all traffic where it is, whatever becomes of the sessions.
func (m *Members) stop() {
	m.named = nil
	m.t.Loop.ReportDowns(false)
}

func (m *Members) followAll() {
	for _, name := range slices.Sorted(maps.Keys(m.named)) {
		m.Follow(name)
	}
}

// Follow is for after any change to the path with that name, or to its sessions.
func (m *Members) Follow(name string) {
	if !m.named[name] || m.t.records.changing == name {
		return
	}
	// A name that a reload has taken away may be a peer's old one, so that waits for the new groups.
	if m.config == m.t.Config() || m.t.Paths.Named(name) != nil {
		m.t.Protector.Tell(name, m.report(name))
	}
}

// moveAway returns once no group sends traffic on a path that the operator has just taken out, if
// it has another member.
func (m *Members) moveAway(names ...string) {
	names = slices.DeleteFunc(names, func(name string) bool { return !m.named[name] })
	reports := make([]protector.Report, len(names))
	for i, name := range names {
		reports[i] = m.report(name)
	}
	if len(names) > 0 {
		m.t.Protector.TellAtOnce(names, reports)
	}
}

func (m *Members) report(name string) protector.Report {
	p := m.t.Paths.Named(name)
	if p == nil {
		return protector.Report{Health: protect.Absent, Why: "there is no path or peer of that name"}
	}
	hop, why := m.hopOf(p)
	if why != "" {
		return protector.Report{Health: protect.Absent, Why: why}
	}
	r := protector.Report{Hop: hop}
	switch {
	case m.t.adminOf(p) == session.Disabled:
		r.Health, r.Why = protect.TakenOut, "disabled"
	case m.t.maintenance[name].Locked:
		r.Health, r.Why = protect.TakenOut, "locked"
	default:
		judge(&r, m.witnesses(p))
	}
	return r
}

func (m *Members) hopOf(p *path.Path) (hop nexthop.Hop, why string) {
	if err := p.Carries(); err != nil {
		return hop, err.Error()
	}
	router := m.t.Router
	if peer := p.Peer; peer != nil {
		hop = nexthop.Hop{Interface: router.Interfaces.FindIn(peer.VRF, peer.Interface, peer.Local).Index, Gateway: peer.Address}
	} else {
		hop = nexthop.Hop{Interface: router.Interfaces.Named[router.Beneath[p.Out.Link]].Index, Gateway: p.Out.NextHop.Addr(), Labels: p.Out.Labels}
	}
	if hop.Interface == 0 {
		return nexthop.Hop{}, cmp.Or(router.Obstacle(p), "its interface does not exist")
	}
	return hop, ""
}

// witnesses returns the sessions that watch a path's outgoing direction: those of its own monitor,
// or else the best that the far end has asked for. A sink watches only the other direction.
func (m *Members) witnesses(p *path.Path) []*entry {
	all := slices.DeleteFunc(m.t.on(p), func(e *entry) bool { return e.Terms.Mode == bfd.Sink || !e.HasBFD() })
	if p.Monitor != nil {
		return slices.DeleteFunc(all, func(e *entry) bool { return !e.IsOwn() })
	}
	all = slices.DeleteFunc(all, func(e *entry) bool { return e.Flow.Via != nil })
	if i := slices.IndexFunc(all, func(e *entry) bool { return healthOf(e).Works() }); i >= 0 {
		return all[i : i+1]
	}
	return all
}

// judge gives a report the health of the worst of those sessions. One that is starting, as on a
// branch that has just been found, says nothing against the others.
func judge(r *protector.Report, sessions []*entry) {
	worstLast := []protect.Health{protect.Starting, protect.Usable, protect.Flapping, protect.Failed, protect.TakenOut}
	if len(sessions) == 0 {
		r.Health, r.Why = protect.Starting, "no session watches it"
	}
	for _, e := range sessions {
		r.Sessions = append(r.Sessions, loop.Down{Serial: e.serial, Count: e.BFD.Downs})
		if health := healthOf(e); slices.Index(worstLast, health) > slices.Index(worstLast, r.Health) {
			r.Health, r.Why = health, ""
			if !health.Works() {
				r.Why = strings.Join(e.Health.Defects.Names(), ", ")
			}
		}
	}
}

func healthOf(e *entry) protect.Health {
	switch h := &e.Health; {
	case h.Phase == defect.PeerStopped, h.Defects.Has(defect.LKR | defect.Locked):
		return protect.TakenOut
	case h.Phase == defect.Failed, h.Signal == defect.SignalFail, h.Defects.Has(defect.RemoteDefect | defect.NotEstablished):
		return protect.Failed
	case h.Phase != defect.Working:
		return protect.Starting
	case h.Defects.Has(defect.Flapping):
		return protect.Flapping
	default:
		return protect.Usable
	}
}
