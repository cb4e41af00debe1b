package monitor

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/reflector"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/mpls/vccv"
)

// Maintenance returns what an operator has done to a name, which need not have a path.
func (t *Table) Maintenance(name string) path.Maintenance { return t.maintenance[name] }

// SetMaintenance disables, enables, locks or unlocks a name, which need not have a path yet.
func (t *Table) SetMaintenance(name string, m path.Maintenance) {
	t.maintenance[name] = m
	if m == (path.Maintenance{}) {
		delete(t.maintenance, name)
	}
	p := t.Paths.Named(name)
	if p == nil {
		return
	}
	t.Members.moveAway(name)
	t.Faults.SetLocked(p, m.Locked)
	if t.adminOf(p) == session.Disabled {
		t.Faults.SetFailed(p, false)
		t.records.store(p)
	}
	for _, e := range t.on(p) {
		t.followAdmin(e)
	}
}

// followAdmin gives an egress that is enabled again its full time to come Up.
func (t *Table) followAdmin(e *entry) {
	wasDisabled := e.Admin == session.Disabled
	t.update(e, func(session.Env) session.Actions { return e.SetAdmin(t.adminOf(e.Path())) })
	if role, asked := e.Role.(*session.Egress); asked && wasDisabled && e.Admin == session.Enabled {
		t.update(e, role.RestartTimer)
	}
}

// AllDisabled reports whether the whole node is out of service.
func (t *Table) AllDisabled() bool { return t.allDisabled }

// SetAllDisabled disables every session and S-BFD target, those that come later too, or ends
// that. What was disabled by name stays so. It calls yield now and then.
func (t *Table) SetAllDisabled(disabled bool, yield func()) {
	t.allDisabled = disabled
	t.Members.moveAway(slices.Sorted(maps.Keys(t.Members.named))...) // together, or traffic would go from one to the next
	t.Loop.UpdateReflector(func(r *reflector.Reflector, _ bfd.Instant) { r.Disabled = disabled })
	for _, p := range slices.SortedFunc(t.Paths.All(), func(x, y *path.Path) int { return strings.Compare(x.Name, y.Name) }) {
		t.SetMaintenance(p.Name, t.maintenance[p.Name])
		yield()
	}
}

func (t *Table) adminOf(p *path.Path) session.AdminState {
	if t.allDisabled || t.maintenance[p.Name].Disabled {
		return session.Disabled
	}
	return session.Enabled
}

// SetCircuit has BFD tell the far end of an attachment circuit, and reports whether that is a change.
func (t *Table) SetCircuit(p *path.Path, c session.Circuit) (bool, error) {
	for _, e := range t.on(p) {
		if !e.CarriesCircuit() {
			continue
		}
		was := e.Circuit
		t.update(e, func(session.Env) (none session.Actions) {
			e.Circuit = c
			return none
		})
		return was != c, nil
	}
	return false, fmt.Errorf("%w tell of the circuit of %q: only a session of the CV type %v or %v carries that", path.ErrCannot, p.Name, vccv.BFDACHStatus, vccv.BFDUDPStatus)
}
