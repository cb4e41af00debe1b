package bootstrap

import (
	"cmp"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
)

// A Record is what a path's successor needs to report the same failures, after a crash, a
// restart or a change that replaces its sessions. Its JSON is part of the store's format.
type Record struct {
	// Failures are of the sessions of the path's own monitor.
	Failures []Failure `json:"failures,omitempty"`
	// Sinks holds the sessions that another node has asked for, and that are witnesses.
	Sinks []*Saved `json:"sinks,omitempty"`
	// Source is the discriminator of the source that a provisioned sink has heard. Without it
	// the next sink could not tell that source of a cut.
	Source bfd.Discriminator `json:"source_discriminator,omitempty"`
	// ServerFailed says that the path's clients are being told of its failure.
	ServerFailed bool `json:"server_failed,omitempty"`
	// Learned is set on a path that LDP gave and that is watched.
	Learned *Learned `json:"learned,omitempty"`

	stoodIn bool     // its failures are those of a stand-in
	faults  [][]byte // the AIS and LKR that stand; in the store they could be long out of date
}

// A Failure is the memory of one session.
type Failure struct {
	Mode bfd.Mode `json:"mode,omitempty"`
	// Entropy keeps the successor on the equal-cost branch that has failed.
	Entropy path.Entropy `json:"entropy"`
	Routers []string     `json:"routers,omitempty"`
	// Since is the session's last change of state.
	Since        time.Time `json:"since"`
	Misconnected bool      `json:"misconnected,omitempty"`
	Health
}

// Health is a defect.Memory as the store holds it.
type Health struct {
	Lasting    []string `json:"lasting,omitempty"`
	SignalOK   bool     `json:"signal_ok,omitempty"`
	SignalFail bool     `json:"signal_fail,omitempty"`
	Alarm      bool     `json:"alarm,omitempty"`
	// The first release stored neither of these.
	Phase      defect.Phase `json:"phase"`
	PhaseSince time.Time    `json:"phase_since"`
}

func (a *Agent) healthOf(m defect.Memory) Health {
	return Health{
		Lasting: m.Lasting.Names(), SignalOK: m.Signal == defect.SignalOK, SignalFail: m.Signal == defect.SignalFail, Alarm: m.Alarm,
		Phase: m.Phase, PhaseSince: a.began.Add(time.Duration(m.Since)),
	}
}

// memoryOf is the inverse of healthOf. A time in the future, after the clock was set back, counts as now.
func (a *Agent) memoryOf(h *Health) defect.Memory {
	m := defect.Memory{Lasting: defect.Named(h.Lasting), Alarm: h.Alarm, Phase: h.Phase, Since: a.uptime()}
	if h.SignalOK {
		m.Signal = defect.SignalOK
	} else if h.SignalFail {
		m.Signal = defect.SignalFail
	}
	switch {
	case !h.PhaseSince.IsZero():
		m.Since = min(m.Since, bfd.Instant(h.PhaseSince.Sub(a.began)))
	case m.Lasting.Has(defect.LossOfContinuity | defect.RemoteDefect):
		m.Phase = defect.Failed
	case h.SignalOK:
		m.Phase = defect.Working
	}
	return m
}

// recordOf returns a path's record, which holds those sessions of its monitor that are wanted.
func (a *Agent) recordOf(p *path.Path, wanted func(defect.Memory) bool) Record {
	r := Record{ServerFailed: a.faults.Failed(p) && len(a.paths.Clients(p.Name)) > 0, Learned: a.learnedOf(p)}
	for _, s := range a.byPath.Get(p) {
		if s.egress == nil && s.agreed.Mode == bfd.Sink && !s.disabled && s.status.peerState != bfd.AdminDown {
			r.Source = s.status.remote
		}
		switch {
		case a.isWitness(s):
			r.Sinks = append(r.Sinks, a.savedWitness(s))
		case s.egress == nil && wanted(s.health.Memory):
			r.Failures = append(r.Failures, a.failureOf(s))
		}
	}
	if branches := a.standInBranches[p]; len(branches) > 0 && len(r.Failures) > 0 {
		r.Failures[0].Entropy, r.Failures[0].Routers = branches[0].Entropy, branches[0].Routers
		r.Failures = append(r.Failures, branches[1:]...)
	}
	return r
}

func (a *Agent) failureOf(s *session) Failure {
	f := Failure{
		Mode: s.agreed.Mode, Entropy: s.flow.Entropy, Since: time.Unix(0, s.since).UTC(),
		Misconnected: s.health.Defects.Has(defect.Misconnectivity), Health: a.healthOf(s.health.Memory),
	}
	if s.ingress != nil && s.ingress.branch != nil {
		f.Routers = s.ingress.branch.Routers
	}
	return f
}

// isWitness reports whether s is a session that another node asked for, and that this node
// cannot do without. A sink that has been Up is one, since its source never times out (RFC 6428
// section 3.7.5). So is the failed session of a server, since it holds its clients Down.
func (a *Agent) isWitness(s *session) bool {
	switch phase := s.health.Phase; {
	case s.egress == nil:
		return false
	case s.agreed.Mode == bfd.Sink:
		return phase == defect.Working || phase == defect.Failed
	default:
		return phase == defect.Failed && a.faults.Failed(s.path()) && len(a.paths.Clients(s.path().Name)) > 0
	}
}

func (a *Agent) savedWitness(s *session) *Saved {
	status := a.awaitingSource(s, s.agreed.Remote)
	if s.agreed.Mode != bfd.Sink {
		status.State, status.Mode = bfd.Down, s.agreed.Mode
	}
	saved := a.saved(s, status)
	saved.SignalOK = false // it has yet to show that
	return saved
}

// awaitingSource has a sink go on in Init, so that it times out and tells its source unless it hears it.
func (a *Agent) awaitingSource(s *session, source bfd.Discriminator) *bfd.Status {
	slow := bfd.Timers{DesiredMinTx: time.Second, RequiredMinRx: time.Second, DetectMult: 3} // RFC 6428 section 3.7.1
	return &bfd.Status{
		Local: s.local, State: bfd.Init, Mode: bfd.Sink, Timers: slow, Key: s.key, Sequence: a.Random.Uint32(),
		Peer: bfd.Peer{Discriminator: source, State: bfd.Down, Timers: bfd.Timers{DesiredMinTx: max(time.Second, s.agreed.Timers.RequiredMinRx), DetectMult: slow.DetectMult}},
	}
}

// keep passes a path's record to the store. While a path is being added or replaced, or the
// node stops, its sessions do not show the whole truth, so the record stays as it was.
func (a *Agent) keep(p *path.Path) {
	if a.stopping || a.inherited[p.Name] != nil {
		return
	}
	r := a.recordOf(p, defect.Memory.InTrouble)
	if len(r.Failures)+len(r.Sinks) == 0 && r.Source == 0 && !r.ServerFailed && r.Learned == nil {
		a.Keep(p.Name, nil)
	} else {
		a.Keep(p.Name, &r)
	}
}

// bequeath leaves a path's record for the path that is about to replace it.
func (a *Agent) bequeath(p *path.Path) {
	r := a.recordOf(p, func(m defect.Memory) bool { return m.InTrouble() || m.Phase == defect.Starting })
	r.Sinks = slices.DeleteFunc(r.Sinks, func(s *Saved) bool { return s.Phase == defect.Working }) // their source will ask again
	r.ServerFailed, r.faults = a.faults.Failed(p), a.faults.Received(p)
	r.stoodIn = p.NoOut != nil
	a.inherited[p.Name] = &r
}

// Inherit gives the paths that are added next the records of an earlier process. Call
// Inherited once they are added.
func (a *Agent) Inherit(records map[string]*Record) { a.inherited = records }

// failuresOf returns the failures that a new session of p in that mode takes over, the worst first.
func (a *Agent) failuresOf(p *path.Path, mode bfd.Mode) []Failure {
	r := a.inherited[p.Name]
	if r == nil {
		return nil
	}
	all := slices.Clone(r.Failures)
	if p.Monitor.Independent && slices.ContainsFunc(all, func(f Failure) bool { return f.Mode.Independent() }) {
		all = slices.DeleteFunc(all, func(f Failure) bool { return f.Mode != mode })
	}
	slices.SortStableFunc(all, func(x, y Failure) int { return cmp.Compare(y.severity(), x.severity()) })
	return all
}

func (f *Failure) severity() (n int) {
	if f.SignalFail {
		n += 2
	}
	if f.Alarm {
		n++
	}
	return n
}

func firstOf(failures []Failure) *Failure {
	if len(failures) == 0 {
		return nil
	}
	return &failures[0]
}
