package monitor

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/oamtlv"
)

// This file follows the steps of an inventory.Diff.

// Start starts the sessions of a path that is now in the path table. They take over from
// left or, if that is nil, from what an earlier process stored.
func (t *Table) Start(p *path.Path, left *Inheritance) {
	left = cmp.Or(left, t.Restart.takeRecord(p.Name))
	t.records.changing = p.Name
	t.Faults.Update(p)
	if t.maintenance[p.Name].Locked {
		t.Faults.SetLocked(p, true)
	}
	// An operator who removes a path's monitor has removed its failure too.
	t.Faults.SetFailed(p, left.ServerFailed && (p.Monitor != nil || len(left.Failures) == 0))
	t.Faults.Restore(p, left.faults)
	t.formerKeys.set(p, left.FormerKeys)
	t.Labels.restore(p, left.FormerLabels)
	t.Restart.resume(p, left)
	t.startMonitor(p, left)
	t.Labels.restore(p, t.Labels.of(p.Name)) // now with the sessions to wait for
	t.records.changing = ""
	t.records.store(p)
}

// startMonitor starts those sessions of a path's monitor that do not run yet.
func (t *Table) startMonitor(p *path.Path, left *Inheritance) {
	running := t.own(p)
	switch {
	case p.Monitor == nil:
	case p.NoOut != nil:
		t.startPlaceholder(p, left)
	case p.Monitor.Dialect == oamtlv.None:
		for _, mode := range session.ProvisionedModes(p.Monitor) {
			if !slices.ContainsFunc(running, func(e *entry) bool { return e.Terms.Mode == mode }) {
				t.startProvisioned(p, mode, left)
			}
		}
	case len(running) == 0:
		t.startIngress(p, left)
	}
}

func (t *Table) newFlow(p *path.Path) path.Flow {
	return t.Router.Node.FlowAlong(p, p.Monitor.Encap, p.Monitor.Class, t.Random)
}

func (t *Table) startProvisioned(p *path.Path, mode bfd.Mode, left *Inheritance) {
	local := t.randomDiscriminator()
	if p.Monitor.CVType == 0 && mode != bfd.Initiator && p.Peer == nil { // RFC 6428
		local = t.stableDiscriminator(p, mode, 0, nil)
	}
	if configured := p.Monitor.Local; configured != 0 {
		local = configured
		if displaced := t.vacate(local); displaced != nil {
			defer t.startMonitor(displaced, new(Inheritance))
		}
	}
	flow := t.Router.Node.FlowAlong(p, p.Monitor.For(mode).Encap, p.Monitor.Class, t.Random)
	s := session.NewProvisioned(t.env(), flow, local, mode)
	s.Key = t.firstKey(p)
	failures := left.FailuresFor(mode)
	if p.Monitor.WithBFD { // neither session takes over the other's failure
		failures = slices.DeleteFunc(failures, func(f session.Failure) bool { return (f.Mode == bfd.Initiator) != (mode == bfd.Initiator) })
	}
	if len(failures) > 0 {
		s.Inherit(t.env(), &failures[0])
	}
	var how launch
	if mode == bfd.Sink && left.Source != 0 {
		how.from = s.AwaitingSource(left.Source, t.Random.Uint32())
		how.from.Misconnected = s.BFD.Misconnected
		s.BFD.State, s.BFD.Remote = bfd.Init, left.Source
	}
	t.launch(s, how)
}

// startIngress starts one session, or with multipath one on each branch that had failed.
func (t *Table) startIngress(p *path.Path, left *Inheritance) {
	failures := left.FailuresFor(ingressMode(p))
	for i := 0; i == 0 || i < len(failures) && p.Monitor.Multipath; i++ {
		var f *session.Failure
		if i < len(failures) {
			f = &failures[i]
		}
		t.launchIngress(p, f)
	}
}

// launchIngress starts a session that takes over a failure, unless that is nil.
func (t *Table) launchIngress(p *path.Path, f *session.Failure) {
	s := session.NewIngress(t.env(), t.newFlow(p), t.ingressDiscriminator(p)).Session()
	s.Key = t.firstKey(p)
	if f != nil {
		s.Inherit(t.env(), f)
	}
	t.launch(s, launch{actions: firstRequest})
}

// firstKey returns the key that a new session of the path's monitor starts with.
func (t *Table) firstKey(p *path.Path) *bfd.Key {
	return cmp.Or(t.formerKeys.of(p, netip.Addr{}), p.Monitor.Key)
}

func ingressMode(p *path.Path) bfd.Mode {
	if p.Monitor.Independent {
		return bfd.Source
	}
	return bfd.Coordinated
}

func (t *Table) ingressDiscriminator(p *path.Path) bfd.Discriminator {
	if p.Monitor.Functions&oamtlv.CV != 0 {
		return t.stableDiscriminator(p, ingressMode(p), 0, t.firstKey(p))
	}
	return t.randomDiscriminator()
}

func (t *Table) startPlaceholder(p *path.Path, left *Inheritance) {
	role := session.NewPlaceholder(t.env(), t.newFlow(p), t.randomDiscriminator(), t.adminOf(p), left.FailuresFor(ingressMode(p)))
	e := t.add(role.Session())
	if left.last == nil {
		t.announce(e, defect.Memory{})
		return
	}
	role.Continue(t.env(), left.last.Session)
	e.serial = left.last.serial
	previous := &left.last.BFD
	if !e.BFD.HasMovedFrom(previous) {
		t.defects.update(e)
		return
	}
	reported, _ := e.Reported()
	t.announceMove(e, previous, left.last.Since(), &loop.Status{Status: reported})
}

// Stop ends the sessions of a path that is about to be removed, and with them any alarm
// (RFC 7726 section 2.3).
func (t *Table) Stop(p *path.Path, reason string) {
	t.handOver(p)
	t.records.changing = p.Name
	for _, e := range t.on(p) {
		t.retire(e, reason)
	}
	t.forgetPath(p)
	t.Store(p.Name, nil)
}

// Supersede ends the sessions of a path that next is about to replace. What it returns is for Start.
func (t *Table) Supersede(old, next *path.Path, reason string) *Inheritance {
	left := t.Inheritance(old)
	t.records.changing = old.Name
	for _, e := range t.on(old) {
		switch {
		case next.NoOut != nil && left.last == nil:
			left.last = e
			t.release(e)
		case e.IsOwn() && next.Monitor != nil, t.records.isWitness(e):
			t.supersede(e, reason)
		default:
			t.retire(e, reason)
		}
	}
	t.forgetPath(old)
	if old.Name != next.Name {
		t.moveName(old.Name, next.Name)
	}
	return left
}

func (t *Table) forgetPath(p *path.Path) {
	t.branches.forget(p)
	t.formerKeys.set(p, nil)
	t.Faults.Forget(p)
	t.records.changing = ""
}

// Unbind stops what depends on a path's labels, before the data plane forgets them. Follow or
// Supersede must come next.
func (t *Table) Unbind(p *path.Path) {
	for _, e := range t.on(p) {
		t.measurements.stop(e)
	}
	t.Meter.Forget(p)
	delete(t.blockedOutgoing, p.Name)
}

// Follow moves the sessions of old to next, which has taken its place in the path table.
// unbound says that Unbind was called.
func (t *Table) Follow(old, next *path.Path, unbound bool) {
	if old.Name != next.Name {
		t.rename(old, next)
	}
	for _, e := range t.on(next) {
		if e.ended { // another has become the only branch
			continue
		}
		if unbound && e.Health.Block {
			e.done.set(blocking, false)
		}
		t.reconfigure(e, next)
		if unbound && !e.ended {
			t.runFunctions(e)
			t.followLink(e)
			t.requests.follow(e)
		}
	}
	t.startMonitor(next, new(Inheritance))
}

// rename moves all that is kept under a peer's name.
func (t *Table) rename(old, next *path.Path) {
	t.Faults.Forget(old)
	t.formerKeys.set(old, nil)
	t.moveName(old.Name, next.Name)
	for _, e := range t.on(old) {
		t.moveSession(e, next)
	}
	t.records.store(next)
}

// moveSession gives a session the name of another path. It must then be reconfigured with that.
func (t *Table) moveSession(e *entry, next *path.Path) {
	renamed := *e.Path()
	t.publish(event.Removed, e, "it goes on as "+next.Name)
	t.byPath.Remove(renamed.Name, e)
	renamed.Name = next.Name
	e.Flow.Path = &renamed
	t.byPath.Add(next.Name, e)
	t.publish(event.Added, e, "")
}

func (t *Table) moveName(old, next string) {
	t.SetMaintenance(next, t.maintenance[old])
	delete(t.maintenance, old)
	t.Store(old, nil)
}

// RetryChange is for a path that has been given again. It reports whether any session had gone
// back to an older monitor, and now proposes the path's again.
func (t *Table) RetryChange(p *path.Path) (retried bool) {
	for _, e := range t.on(p) {
		if role, ok := e.Role.(*session.Ingress); ok && role.HasUndoneChange() {
			t.update(e, func(session.Env) session.Actions { return role.RetryChange() })
			retried = true
		}
	}
	return retried
}

// FollowReversePath is for the egresses that send on a path which is not their own (RFC 9612).
// Call it once next has taken the place of old in the path table. Either may be nil.
func (t *Table) FollowReversePath(old, next *path.Path) {
	if next != nil {
		t.Restart.reversePathCame(next)
	}
	if old == nil || !t.byVia.Has(old.Name) {
		return
	}
	if next == nil || !next.Leads(old.FEC) {
		next = t.Paths.Leading(old.FEC)
	}
	for _, e := range t.byVia.Get(old.Name) {
		t.sendVia(e, next)
	}
}

func (t *Table) sendVia(e *entry, via *path.Path) {
	t.update(e, func(session.Env) (none session.Actions) {
		e.Role.(*session.Egress).SendVia(via)
		return none
	})
	t.followNodeVRF(e)
}
