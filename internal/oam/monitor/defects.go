package monitor

import (
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/oamtlv"
)

// defects asks package defect about each session, and acts on the answer.
type defects struct{ t *Table }

// update recomputes a session's defects. Call it after any of their inputs changes.
func (d defects) update(e *entry) {
	told := d.evaluate(e)
	if e.Health.Defects != told.Defects {
		d.t.publish(event.DefectsChanged, e, "")
	}
	d.act(e, &told)
}

// refresh is update after a change that may also keep BFD Down, or let it come Up.
func (d defects) refresh(e *entry) {
	d.syncPathDown(e)
	d.update(e)
}

// facts gathers all that is known about a session whose BFD status is the one given.
func (d defects) facts(e *entry, bfdStatus *bfd.Status) defect.Facts {
	f, server := e.Facts(d.t.Config(), bfdStatus), d.t.Faults.Of(e.Path())
	loss, delay := reportsOf(e)
	f.Forwarding = d.t.Forwarding.verdict(e)
	f.Observed = f.Observed.
		With(defect.AIS, server.AIS).With(defect.LDI, server.LDI).With(defect.LKR, server.LKR).With(defect.Locked, server.Locked).
		With(defect.ExcessLoss, loss != nil && loss.Exceeded).With(defect.ExcessDelay, delay != nil && delay.Exceeded)
	return f
}

// evaluate gives a session its new health, and returns the old one. The caller must then act.
func (d defects) evaluate(e *entry) (told defect.Status) {
	reported, _ := e.Reported()
	var next bfd.Instant
	told = e.Health
	e.Health, next = defect.Evaluate(told, d.facts(e, &reported), d.t.env().Uptime)
	if next == bfd.Never {
		d.stopRecheck(e)
		return told
	}
	if e.recheck == nil {
		e.recheck = new(timer.Timer)
	}
	d.t.Clock.Set(e.recheck, d.t.began.Add(time.Duration(next)), func() { d.update(e) })
	return told
}

func (d defects) stopRecheck(e *entry) {
	if e.recheck != nil {
		d.t.Clock.Stop(e.recheck)
		e.recheck = nil
	}
}

// act brings the kernel, the events, the path's clients and the store in line with a session's
// health. told is what they last heard.
func (d defects) act(e *entry, told *defect.Status) {
	t, now := d.t, &e.Health
	d.syncBlock(e)
	if now.Signal != told.Signal && now.Signal == defect.SignalFail {
		t.publish(event.SignalFail, e, "")
	} else if now.Signal != told.Signal && now.Signal == defect.SignalOK {
		t.publish(event.SignalOK, e, "")
	}
	if now.Alarm && (!told.Alarm || now.AlarmAgain) {
		t.counts.AlarmsRaised++
		t.publish(event.Alarm, e, "")
	} else if told.Alarm && !now.Alarm {
		t.publish(event.AlarmCleared, e, "")
	}
	t.measurements.pace(e)
	if now.Memory != told.Memory || now.Defects != told.Defects {
		t.Members.Follow(e.Path().Name)
		d.notifyClients(e.Path())
		t.records.store(e.Path())
	}
}

func (d defects) release(e *entry) {
	d.stopRecheck(e)
	e.Health.Block, e.Health.BlockOutgoing = false, false
	d.syncBlock(e)
}

// notifyClients has AIS sent on the path's client LSPs while the path has failed.
func (d defects) notifyClients(p *path.Path) {
	var all []defect.Status
	for e := range d.t.byPath.All(p.Name) {
		all = append(all, e.Health)
	}
	d.t.Faults.SetFailed(p, defect.ServerFailed(d.t.Faults.Failed(p), all))
}

// syncBlock has the kernel drop a path's user traffic while any of its sessions wants that.
func (d defects) syncBlock(e *entry) {
	d.syncBlockOutgoing(e)
	changed := e.done.set(blocking, e.Health.Block)
	if !changed {
		return
	}
	p := e.Path()
	wanted := slices.ContainsFunc(d.t.on(p), func(other *entry) bool { return other.done&blocking != 0 })
	if err := d.t.Plane.Block(p, wanted); err != nil {
		e.done.set(blocking, false)
		d.t.Log.Error("cannot block a mis-connected path", zap.String("name", p.Name), zap.Error(err))
	}
}

// syncBlockOutgoing does the same for block_on_loss. A session that another node asked for counts
// only while no such session is Up, since its ingress may have replaced it.
func (d defects) syncBlockOutgoing(e *entry) {
	p, was := e.Path(), d.t.blockedOutgoing[e.Path().Name]
	if !was && !e.Health.BlockOutgoing {
		return
	}
	all := d.t.on(p)
	ingressIsHeard := slices.ContainsFunc(all, func(other *entry) bool { return !other.IsOwn() && other.IsUp() })
	wanted := p.Out != nil && slices.ContainsFunc(all, func(other *entry) bool { return other.Health.BlockOutgoing && (other.IsOwn() || !ingressIsHeard) })
	if wanted == was {
		return
	}
	delete(d.t.blockedOutgoing, p.Name)
	if err := d.t.Plane.BlockOutgoing(p, wanted); err != nil {
		d.t.SampledLog.Error("cannot block the traffic into a failed path", zap.String("name", p.Name), zap.Error(err))
	} else if wanted {
		d.t.blockedOutgoing[p.Name] = true
	}
}

// syncPathDown keeps BFD Down while the server layer, the link or the kernel's forwarding has failed.
func (d defects) syncPathDown(e *entry) {
	down := d.t.Faults.Of(e.Path()).PathDown() || e.Link == session.LinkDown || d.t.Forwarding.keepsDown(e)
	changed := e.done.set(pathDown, down)
	if changed {
		d.t.engine.update(e, func(s *bfd.Session) { s.SetPathDown(down) })
	}
}

// faultTerms is for the fault.Table. LDI is an input to every session on the G-ACh
// (RFC 6428 section 3.7.5), and to one in UDP only if that was agreed.
func (d defects) faultTerms(p *path.Path) (terms *oamtlv.FaultSignals, heeds bool) {
	heeds = !d.t.byPath.Has(p.Name)
	for e := range d.t.byPath.All(p.Name) {
		if e.Terms.Fault != nil {
			return e.Terms.Fault, true
		}
		heeds = heeds || e.Terms.Encap == oamtlv.GACh
	}
	return nil, heeds
}

// faultsChanged is for the fault.Table.
func (d defects) faultsChanged(p *path.Path) {
	for _, e := range d.t.on(p) {
		d.refresh(e)
	}
}
