package monitor

import (
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/inventory"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/session"
)

// records passes to the store what a path's next sessions need to report the same failures.
type records struct {
	t *Table
	// The sessions do not show the whole truth while their path is being added or replaced,
	// or once the node has stopped. The record then stays as it was.
	changing string
	stopped  bool
	// snapshots holds the sessions that are stored as running. It is nil without Restart.StoreRunning.
	snapshots map[*entry]*session.Snapshot
}

// An Inheritance is what a path's new sessions take over from those before them.
type Inheritance struct {
	session.Record
	// faults holds the AIS and LKR that stand. In the store they could be long out of date.
	faults [][]byte
	// fromPlaceholder says that the failures are those of a path without a label.
	fromPlaceholder bool
	// last is the session that a placeholder is to go on as.
	last *entry
}

func (r *records) store(p *path.Path) {
	if r.stopped || r.changing == p.Name {
		return
	}
	record := r.of(p, defect.Memory.InTrouble)
	record.Running = r.running(p)
	if record.IsEmpty() {
		r.t.Store(p.Name, nil)
	} else {
		r.t.Store(p.Name, new(record))
	}
}

// of returns a path's record, with those sessions of its monitor that are wanted.
func (r *records) of(p *path.Path, wanted func(defect.Memory) bool) session.Record {
	t, env := r.t, r.t.env()
	record := session.Record{ServerFailed: t.Faults.Failed(p) && t.Paths.HasClients(p.Name)}
	record.FormerLabels, record.FormerKeys = t.Labels.of(p.Name), t.formerKeys.byPath[p.Name]
	if inventory.IsWatched(env.Node, p) {
		record.Learned = &session.Learned{FEC: p.FECText()}
		if p.Source != config.LDPSource {
			record.Learned.Source = p.Source
		}
		if p.NoOut != nil {
			record.Learned.Withdrawn = p.NoOut.Withdrawn
		}
	}
	for e := range t.byPath.All(p.Name) {
		if e.IsOwn() && e.Terms.Mode == bfd.Sink && e.Admin == session.Enabled && e.BFD.PeerState != bfd.AdminDown {
			record.Source = e.BFD.Remote
		}
		switch {
		case r.isWitness(e):
			record.Witnesses = append(record.Witnesses, t.withArrival(e.SaveWitness(env, t.Random.Uint32()), e))
		case e.IsOwn() && wanted(e.Health.Memory):
			record.Failures = append(record.Failures, e.Failures(env)...)
		}
	}
	return record
}

// isWitness reports whether e is a session that another node asked for, and that this node
// cannot do without. A sink that has been Up is one, since its source never times out (RFC 6428
// section 3.7.5). So is the failed session of a server, since it keeps its clients Down.
func (r *records) isWitness(e *entry) bool {
	switch phase := e.Health.Phase; {
	case e.IsOwn():
		return false
	case e.Terms.Mode == bfd.Sink:
		return phase == defect.Working || phase == defect.Failed
	default:
		return phase == defect.Failed && r.t.Faults.Failed(e.Path()) && r.t.Paths.HasClients(e.Path().Name)
	}
}

// Inheritance returns what the sessions of p would leave to those of a path that takes its place.
func (t *Table) Inheritance(p *path.Path) *Inheritance {
	left := &Inheritance{
		Record: t.records.of(p, func(m defect.Memory) bool { return m.InTrouble() || m.Phase == defect.Starting || m.Flaps != nil }),
		faults: t.Faults.Received(p), fromPlaceholder: p.NoOut != nil,
	}
	// The source of a sink that works will ask again.
	left.Witnesses = slices.DeleteFunc(left.Witnesses, func(s *session.Saved) bool { return s.Phase == defect.Working })
	left.ServerFailed = t.Faults.Failed(p)
	return left
}
