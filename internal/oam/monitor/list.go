package monitor

import (
	"cmp"
	"maps"
	"slices"

	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/session"
)

// sessionsPerTurn is how many sessions a listing describes before it yields.
const sessionsPerTurn = 256

// view gathers what is known about a session, as it was last reported.
func (t *Table) view(e *entry) status.View {
	v := status.View{Session: e.Session, Env: t.env(), Verdict: e.Health, Faults: t.Faults.Of(e.Path()), Blocked: e.done&blocking != 0 || e.Health.BlockOutgoing && t.blockedOutgoing[e.Path().Name]}
	v.Status, v.Trouble = e.Reported()
	v.Loss, v.Delay = reportsOf(e)
	v.FormerLabels = t.Labels.of(e.Path().Name)
	if e.Link == session.LinkDown {
		v.LinkProblem = t.obstacle(e.Session)
	}
	if e.rare != nil {
		v.Location, v.ForwardingProblem = e.rare.location, t.Forwarding.explain(e)
	}
	if role, ok := e.Role.(*session.Ingress); ok {
		v.LostReply = t.Echo.Lost(role.Handle)
	}
	return v
}

// List describes the sessions that a query picks, and says how many those are without its
// offset and limit. It calls yield now and then, which may do any work but change paths.
func (t *Table) List(q status.Query, yield func()) (infos []status.Info, total int, err error) {
	var all []*entry
	if q.Name == "" {
		all = t.all()
	} else if _, err := t.Paths.Find(q.Name); err != nil {
		return nil, 0, err
	} else {
		all = t.byPath.Get(q.Name)
	}
	all = sortBy(q.Order, slices.DeleteFunc(all, func(e *entry) bool { return !q.Picks(e.Session, t.Labels.changes[e.Path().Name] != nil) }))
	total, all = len(all), all[min(q.Offset, len(all)):]
	all = all[:min(cmp.Or(q.Limit, len(all)), len(all))]
	infos = make([]status.Info, 0, len(all))
	for turn := range slices.Chunk(all, sessionsPerTurn) {
		if len(infos) > 0 {
			yield()
		}
		for i, latest := range t.Loop.Statuses(localsOf(turn)) {
			if !turn[i].ended {
				infos = append(infos, t.describe(turn[i], &latest))
			}
		}
	}
	return infos, total, nil
}

// describe goes by the loop's latest status, whose report may still be on its way.
func (t *Table) describe(e *entry, latest *loop.Status) status.Info {
	v := t.view(e)
	if e.inLoop() {
		v.Status, v.Trouble = latest.Status, troubleOf(latest)
	}
	v.Verdict, _ = defect.Evaluate(e.Health, t.defects.facts(e, &v.Status), v.Uptime)
	info := v.Info()
	info.Details = v.Details()
	if e.inLoop() {
		info.Engine = &status.Engine{InKernel: latest.InKernel, Refusal: latest.Refusal}
	}
	return info
}

// Snapshot describes every session as the events so far have left it.
func (t *Table) Snapshot() []status.Info { return t.SnapshotInTurns(func() {}) }

// SnapshotInTurns is Snapshot, and calls yield as List does. The result is true of the moment at
// which it returns: a path that had an event meanwhile is described again, and comes last.
func (t *Table) SnapshotInTurns(yield func()) []status.Info {
	t.announced = make(map[string]bool)
	defer func() { t.announced = nil }()
	entries := t.sorted()
	infos := make([]status.Info, 0, len(entries))
	add := func(some []*entry) {
		for _, e := range some {
			if !e.ended {
				view := t.view(e)
				infos = append(infos, view.Info())
			}
		}
	}
	for turn := range slices.Chunk(entries, sessionsPerTurn) {
		if len(infos) > 0 {
			yield()
		}
		add(turn)
	}
	infos = slices.DeleteFunc(infos, func(info status.Info) bool { return t.announced[info.Name] })
	for _, name := range slices.Sorted(maps.Keys(t.announced)) {
		add(t.byPath.Get(name))
	}
	return infos
}

// Totals returns the sums as they were last reported.
func (t *Table) Totals() status.Totals {
	totals := status.NewTotals(t.counts)
	totals.LabelChanges, totals.AllDisabled = len(t.Labels.changes), t.allDisabled
	for name, iface := range t.Router.Beneath {
		totals.LinksUp[name] = t.Router.Interfaces.Named[iface].Up
	}
	for _, e := range t.all() {
		totals.Add(e.Session)
	}
	return totals
}

// Subject returns a path, which need not be one of the node's, as a probe is to test it.
func (t *Table) Subject(p *path.Path) probe.Subject {
	subject := probe.Subject{Path: p}
	if first := t.byPath.First(p.Name); first != nil && first.Path() == p {
		subject.Session = first.Session
		_, subject.FarMEP = first.MEPs(t.Config())
	} else {
		_, subject.FarMEP = t.Router.Node.MEPs(p, true)
	}
	return subject
}
