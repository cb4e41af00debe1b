package monitor

import (
	"reflect"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/oamtlv"
)

// This file moves a session that another node asked for to a second path with the same FEC.

// maxHeirs bounds the work of removing each of many paths that have one FEC.
const maxHeirs = 64

// followIngress moves a session to the path that its latest request has come on, if it can run there.
func (t *Table) followIngress(e *entry, came *path.Path) {
	if e.Path().Name != came.Name && t.canTakeOver(e, came) {
		t.takeOver(e, came)
	}
}

// handOver moves what it can of the sessions of a path that is about to be removed. The path's label
// goes on counting, in case the ingress still uses it.
func (t *Table) handOver(old *path.Path) {
	sessions := t.on(old)
	heirs := make([]*path.Path, len(sessions))
	for i, e := range sessions { // all before any moves, since one ingress may have several
		heirs[i] = t.heirOf(e)
	}
	for i, heir := range heirs {
		if heir != nil {
			t.takeOver(sessions[i], heir)
			t.Labels.add(heir, old.In.Label, old.Name)
		}
	}
}

// heirOf returns the path to take over a session, or nil. One on which its ingress already has a
// session is a parallel LSP.
func (t *Table) heirOf(e *entry) *path.Path {
	if _, asked := e.Role.(*session.Egress); !asked {
		return nil
	}
	sameIngress := func(other *entry) bool { return !other.IsOwn() && ownerOf(other) == ownerOf(e) }
	tried := 0
	for twin := range t.Paths.Twins(e.Path()) {
		if !slices.ContainsFunc(t.on(twin), sameIngress) && t.canTakeOver(e, twin) {
			return twin
		}
		if tried++; tried == maxHeirs {
			break
		}
	}
	return nil
}

// canTakeOver is false for a path whose sessions show that it is another LSP, and not the same
// one under a new label. The session would answer along that, and mis-connect it.
func (t *Table) canTakeOver(e *entry, next *path.Path) bool {
	leadsElsewhere := next.Out != nil && !reflect.DeepEqual(next.Out, e.Path().Out)
	for other := range t.byPath.All(next.Name) {
		switch other.Role.(type) {
		case *session.Provisioned:
			if other.Terms.Mode != bfd.Initiator {
				return false
			}
		case *session.Egress:
			if other.Terms.Encap == oamtlv.GACh && e.Terms.Encap == oamtlv.GACh || leadsElsewhere && ownerOf(other) != ownerOf(e) {
				return false
			}
		}
	}
	return e.Role.(*session.Egress).CanMoveTo(next)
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
