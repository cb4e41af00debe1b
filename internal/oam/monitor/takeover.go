package monitor

import (
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/session"
)

// This file moves a session that another node asked for to a second path with the same FEC.

// followIngress moves a session to the path that its latest request has come on, if it can run there.
func (t *Table) followIngress(e *entry, came *path.Path) {
	if e.Path().Name != came.Name && e.Role.(*session.Egress).CanMoveTo(came) {
		t.takeOver(e, came)
	}
}

// handOver moves what it can of the sessions of a path that is about to be removed. The path's label
// goes on counting, in case the ingress still uses it.
func (t *Table) handOver(old *path.Path) {
	for _, e := range t.on(old) {
		role, asked := e.Role.(*session.Egress)
		if !asked {
			continue
		}
		for twin := range t.Paths.Twins(old) {
			if role.CanMoveTo(twin) {
				t.takeOver(e, twin)
				t.Labels.add(twin, old.In.Label, old.Name)
				break
			}
		}
	}
}

func (t *Table) takeOver(e *entry, next *path.Path) {
	old := e.Path()
	t.defects.release(e)
	t.measurements.stop(e)
	t.moveSession(e, next)
	t.reconfigure(e, next)
	t.Faults.Update(old)
	t.records.store(old)
	if !e.ended {
		t.runFunctions(e)
		t.followLink(e)
		t.followAdmin(e)
		t.records.store(next)
	}
}
