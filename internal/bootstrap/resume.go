package bootstrap

import (
	"cmp"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/oamtlv"
)

// settleTime is how long a resumed session keeps its long timers, while the process is busy starting.
const settleTime = time.Second

// Expect has each of those sessions go on as soon as its path is added. Their peers were
// asked for that hold, of which so much is left.
func (a *Agent) Expect(all []*Saved, hold, left time.Duration) {
	a.Loop.ResumeReflector(hold, settleTime)
	r := &a.restart
	r.heldBefore, r.waiting = hold, make(map[string][]*Saved)
	for _, saved := range slices.Backward(all) { // oldest first
		r.waiting[saved.Path] = append(r.waiting[saved.Path], saved)
	}
	a.after(&r.expiry, left, func() {
		if len(r.waiting) > 0 {
			a.Log.Warn("some paths have not come back in time, so their sessions were not resumed", zap.Int("paths", len(r.waiting)))
		}
		r.waiting = nil
	})
}

// resume reports whether any session of the path's own monitor has gone on.
func (a *Agent) resume(p *path.Path) (monitored bool) {
	if p.NoOut != nil {
		return false
	}
	var shared *spread
	all, planned := a.restart.waiting[p.Name]
	if planned {
		a.faults.Restore(p, all[0].Faults)
	} else if r := a.inherited[p.Name]; r != nil {
		all = r.Sinks
	}
	for _, saved := range all {
		s := a.revive(p, saved)
		if s == nil || !a.readmit(s, saved) {
			a.sampled.Warn("a session does not suit the config any more, and was not resumed", zap.String("name", p.Name))
			continue
		}
		if in := s.ingress; in != nil && in.branch != nil {
			shared = cmp.Or(shared, new(spread))
			in.spread = shared
		}
		var told defect.Memory
		if planned {
			told = s.health.Memory
			if f := a.standInFailure(p); f != nil && s.egress == nil && s.isUp() { // of its stand-in, while LDP was late
				told = a.memoryOf(&f.Health)
			}
		}
		a.launch(s, &saved.Status, told)
		a.goOn(s, saved)
		monitored = monitored || s.egress == nil
	}
	delete(a.restart.waiting, p.Name)
	return monitored
}

func (a *Agent) standInFailure(p *path.Path) *Failure {
	if r := a.inherited[p.Name]; r != nil && r.stoodIn {
		return firstOf(r.Failures)
	}
	return nil
}

// revive returns the record of a saved session, or nil if its key or its path has changed.
func (a *Agent) revive(p *path.Path, saved *Saved) *session {
	s := &session{
		local: saved.Status.Local, dialect: saved.Dialect, agreed: saved.Agreed, since: saved.Since.UnixNano(),
		flow:   path.Flow{Path: p, Source: saved.Source, Entropy: saved.Entropy},
		status: newReport(&loop.Status{Status: saved.Status}), health: defect.Resume(a.memoryOf(&saved.Health), a.uptime()),
		circuit: Circuit{saved.RxFault, saved.TxFault},
	}
	if saved.Integrity {
		s.key = bfd.IntegrityKey()
	} else if k := saved.Key; k != nil {
		if s.key = a.Config.Keys[k.KeyID]; s.key == nil || s.key.Type() != k.Type {
			return nil
		}
	}
	if saved.FEC != p.FECText() || a.sessions[s.local] != nil || s.flow.Source.IsValid() && !slices.Contains(a.Config.Node.Addresses, s.flow.Source) {
		return nil
	}
	return s
}

// readmit gives a session its role, if the config still allows it.
func (a *Agent) readmit(s *session, saved *Saved) bool {
	p, m := s.path(), s.path().Monitor
	if e := saved.Egress; e != nil {
		if p.In == nil || s.agreed.Encap == oamtlv.GACh && s.hasBFD() && !p.SendsGACh() {
			return false
		}
		s.egress = &egress{egressKey: egressKey{e.Source, p.Incoming().Bottom(), e.Remote}, proposed: e.Proposed}
		if a.byRemote[s.egress.egressKey] != nil || !a.gate.Allows(e.Source) || !a.mayUse(s, a.wantedKey(s)) ||
			a.gate.Exchange(e.Source, accept.Load{}, accept.LoadOf(&s.agreed)) != drop.None {
			return false
		}
		s.flow.SetClass(s.agreed.Class)
		a.byRemote[s.egress.egressKey] = s
		return true
	}
	if m == nil || (m.Dialect != oamtlv.None) != (saved.Ingress != nil) || m.Encap != s.agreed.Encap || m.Independent != s.agreed.Mode.Independent() ||
		(m.Reflector != 0) != (s.agreed.Mode == bfd.Initiator) || m.Reflector != 0 && m.Reflector != s.agreed.Remote || !path.CanRoll(s.key, m.Key) {
		return false
	}
	s.flow.SetClass(m.Class)
	in := saved.Ingress
	switch {
	case in == nil:
		s.agreed = provisioned(m, s.agreed.Mode)
		return true
	case s.dialect != m.Dialect && (s.dialect != oamtlv.RFC5884 || !m.MayFallBack):
		return false
	case s.dialect == oamtlv.RFC5884 || s.agreed.Remote == 0:
		s.agreed = unsignalled(m)
	}
	s.ingress = &ingress{legacy: in.Legacy, fallback: in.Fallback, settled: s.isUp()}
	if s.health.Lasting.Has(defect.FECMismatch) {
		s.ingress.verdict = defect.WrongFEC
	}
	if in.Branched {
		s.ingress.branch = &Branch{s.flow.Destination(), in.Routers}
	}
	a.awaitReplies(s)
	return true
}

// goOn sets a resumed session's timers. An ingress asks again, since its monitor may have changed.
func (a *Agent) goOn(s *session, saved *Saved) {
	a.after(new(timer.Timer), settleTime, func() {
		if s.retired {
			return
		}
		if via := a.paths.Named(saved.Via); via != nil && via.Out != nil { // it may have come after the session's own path
			a.sendVia(s, via)
		}
		a.syncHold(s)
	})
	switch {
	case s.egress != nil:
		if a.rollKey(s, a.wantedKey(s)); !s.isUp() {
			a.expireLater(s)
		}
	case s.ingress != nil:
		a.rollKey(s, s.path().Monitor.Key)
		a.requestIn(s, 2*settleTime)
	default:
		a.rollKey(s, s.path().Monitor.Key)
	}
}
