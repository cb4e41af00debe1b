package session

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// This file holds what a session leaves to its successor after a crash, a restart or a change
// that replaces it. The JSON is part of the store's format.

// A Record is what a path's next sessions need to report the same failures.
type Record struct {
	// Failures are of the sessions of the path's own monitor.
	Failures []Failure `json:"failures,omitempty"`
	// Witnesses holds the sessions that another node asked for, and whose failure nobody
	// else would report.
	Witnesses []*Saved `json:"sinks,omitempty"`
	// Running holds a Snapshot of each session that is Up, if the sessions may outlive the process.
	Running []*Saved `json:"running,omitempty"`
	// Source is the discriminator of the source that a provisioned sink has heard. Without it
	// the next sink could not tell that source of a cut.
	Source bfd.Discriminator `json:"source_discriminator,omitempty"`
	// ServerFailed says that the path's clients are being told of its failure.
	ServerFailed bool `json:"server_failed,omitempty"`
	// Learned is set on a path that LDP or the kernel gave, and that is watched.
	Learned *Learned `json:"learned,omitempty"`
	// These are of the changes that are not finished.
	FormerLabels []FormerLabel `json:"former_labels,omitempty"`
	FormerKeys   []FormerKey   `json:"former_keys,omitempty"`
}

// A FormerLabel still counts for the path that had it.
type FormerLabel struct {
	Label mpls.Label `json:"label"`
	Until time.Time  `json:"until"`
}

// A FormerKey is the id of a key that is valid until the far end uses the next one.
type FormerKey struct {
	// From is the ingress's address, or not valid for the sessions of the path's own monitor.
	From netip.Addr `json:"from,omitzero"`
	ID   bfd.KeyID  `json:"id"`
}

// Learned keeps a FEC from being forgotten if it is withdrawn while the daemon is not running.
type Learned struct {
	// Source is empty for LDP.
	Source    string    `json:"source,omitempty"`
	FEC       string    `json:"fec"`
	Withdrawn time.Time `json:"withdrawn,omitzero"`
}

// IsEmpty reports whether there is nothing to store.
func (r *Record) IsEmpty() bool {
	return len(r.Failures)+len(r.Witnesses)+len(r.Running)+len(r.FormerLabels)+len(r.FormerKeys) == 0 && r.Source == 0 && !r.ServerFailed && r.Learned == nil
}

// FailuresFor returns the failures that a session in that mode takes over, the worst first.
func (r *Record) FailuresFor(mode bfd.Mode) []Failure {
	all := slices.Clone(r.Failures)
	if mode.Independent() && slices.ContainsFunc(all, func(f Failure) bool { return f.Mode.Independent() }) {
		all = slices.DeleteFunc(all, func(f Failure) bool { return f.Mode != mode })
	}
	slices.SortStableFunc(all, func(x, y Failure) int { return cmp.Compare(y.severity(), x.severity()) })
	return all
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

	// alarmAt is the end of a hold-off that is running. It is not stored.
	alarmAt time.Time
}

// StartingSince returns the memory of a session that has been trying to come Up since then.
func StartingSince(t time.Time) Failure {
	return Failure{Since: t, Health: Health{Phase: defect.Starting, PhaseSince: t}}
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

// Failures returns the session's memory. A placeholder has one for each branch of its path.
func (s *Session) Failures(env Env) []Failure {
	f := Failure{
		Mode: s.Terms.Mode, Entropy: s.Flow.Entropy, Since: s.Since().UTC(),
		Misconnected: s.Health.Defects.Has(defect.Misconnectivity), Health: healthOf(env, s.Health.Memory),
	}
	if s.Health.AlarmAt != bfd.Never {
		f.alarmAt = env.timeOf(s.Health.AlarmAt)
	}
	switch role := s.Role.(type) {
	case *Ingress:
		if role.Branch != nil {
			f.Routers = role.Branch.Routers
		}
	case *Placeholder:
		if len(role.branches) > 0 {
			f.Entropy, f.Routers = role.branches[0].Entropy, role.branches[0].Routers
			return append([]Failure{f}, role.branches[1:]...)
		}
	}
	return []Failure{f}
}

// Inherit has a new session take over a failure, and the branch on which that happened.
func (s *Session) Inherit(env Env, f *Failure) {
	s.Health = defect.Resume(f.Memory(env).ForSuccessor(env.Uptime), env.Uptime)
	if !f.alarmAt.IsZero() {
		s.Health.AlarmAt = env.instantOf(f.alarmAt)
	}
	if f.Phase != defect.Working { // or else this session, which is Down, would seem to have been so since that came Up
		s.since = f.Since.UnixNano()
	}
	s.BFD.Misconnected = f.Misconnected && s.Verifies() && s.Terms.Mode != bfd.Source
	if f.Entropy.Port != 0 {
		s.Flow.Entropy = f.Entropy
	}
	if in, ok := s.Role.(*Ingress); ok && in.asked.Multipath && f.Routers != nil {
		in.Branch = &Branch{s.Flow.Destination(), f.Routers}
	}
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
	// These are as in defect.Memory and defect.Flaps.
	FlapPending bool        `json:"flap_pending,omitempty"`
	FlapsEnded  []time.Time `json:"flaps_ended,omitempty"`
	FlapsTotal  int         `json:"flaps_total,omitempty"`
}

func healthOf(env Env, m defect.Memory) Health {
	h := Health{
		Lasting: m.Lasting.Names(), SignalOK: m.Signal == defect.SignalOK, SignalFail: m.Signal == defect.SignalFail, Alarm: m.Alarm,
		Phase: m.Phase, PhaseSince: env.timeOf(m.Since), FlapPending: m.FlapPending,
	}
	if m.Flaps != nil {
		h.FlapsTotal = m.Flaps.Total
		for _, t := range m.Flaps.Ended {
			h.FlapsEnded = append(h.FlapsEnded, env.timeOf(t))
		}
	}
	return h
}

// Memory is the inverse of healthOf. A time in the future, after the clock was set back, counts as now.
func (h *Health) Memory(env Env) defect.Memory {
	m := defect.Memory{Lasting: defect.Named(h.Lasting), Alarm: h.Alarm, Phase: h.Phase, Since: env.Uptime, FlapPending: h.FlapPending}
	if len(h.FlapsEnded) > 0 {
		m.Flaps = &defect.Flaps{Total: h.FlapsTotal}
		for _, t := range h.FlapsEnded {
			m.Flaps.Ended = append(m.Flaps.Ended, min(env.Uptime, env.instantOf(t)))
		}
	}
	if h.SignalOK {
		m.Signal = defect.SignalOK
	} else if h.SignalFail {
		m.Signal = defect.SignalFail
	}
	switch {
	case !h.PhaseSince.IsZero():
		m.Since = min(m.Since, env.instantOf(h.PhaseSince))
	case m.Lasting.Has(defect.LossOfContinuity | defect.RemoteDefect):
		m.Phase = defect.Failed
	case h.SignalOK:
		m.Phase = defect.Working
	}
	return m
}
