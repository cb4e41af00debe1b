package session

import (
	"cmp"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/oamtlv"
)

// SettleTime is how long a resumed session keeps its long timers, while the process is busy starting.
const SettleTime = time.Second

// Resume returns the saved session on the path p, and what to do once it runs. It returns
// nil if the session does not suit the path or the config any more.
func (saved *Saved) Resume(env Env, p *path.Path) (s *Session, a Actions) {
	key, known := saved.findKey(env.Node)
	hasAddress := !saved.Source.IsValid() || slices.Contains(env.Node.Node.Addresses, saved.Source)
	if !known || !hasAddress || saved.FEC != p.FECText() {
		return nil, a
	}
	s = &Session{
		Config: Config{
			Flow: path.Flow{Path: p, Source: saved.Source, Entropy: saved.Entropy},
			Key:  key, Terms: saved.Agreed, Local: saved.Status.Local, Dialect: saved.Dialect, Channel: saved.Channel,
			mepLabel: cmp.Or(saved.MEPLabel, p.InLabel()),
		},
		State: State{
			BFD: NewReport(&saved.Status, Trouble{}), Health: defect.Resume(saved.Memory(env), env.Uptime),
			Circuit: Circuit{saved.RxFault, saved.TxFault},
		},
		Stats: Stats{since: saved.Since.UnixNano()},
	}
	if saved.Status.Downs > 0 {
		s.history = &History{began: saved.Began, Transitions: []Transition{{Time: s.Since(), State: s.BFD.State}}}
	}
	s.followPeriod(env, nil)
	switch {
	case saved.Egress != nil:
		s.Role = resumeEgress(env, s, saved.Egress, &a)
	case !s.suits(p.Monitor):
	case saved.Ingress != nil:
		s.Role = resumeIngress(s, saved.Ingress, &a)
	default:
		s.Role = resumeProvisioned(s, &a)
	}
	if s.Role == nil {
		return nil, Actions{}
	}
	return s, a
}

func (saved *Saved) findKey(node *config.Config) (key *bfd.Key, known bool) {
	switch {
	case saved.Integrity:
		return bfd.IntegrityKey(), true
	case saved.Key == nil:
		return nil, true
	default:
		key = node.Keys[saved.Key.KeyID]
		return key, key != nil && key.Type() == saved.Key.Type
	}
}

// suits reports whether the session can go on under a monitor, which may be nil.
func (s *Session) suits(m *path.Monitor) bool {
	if m == nil {
		return false
	}
	m = m.For(s.Terms.Mode)
	var reflector bfd.Discriminator
	if s.Terms.Mode == bfd.Initiator {
		reflector = s.Terms.Remote
	}
	sameDialect := s.Dialect == m.Dialect || s.Dialect == oamtlv.RFC5884 && m.MayFallBack
	sameForm := m.Channel == s.Channel && (m.Local == 0 || m.Local == s.Local) && (m.Remote == 0 || m.Remote == s.BFD.Remote)
	return sameDialect && sameForm && m.Encap == s.Terms.Encap && m.Independent == s.Terms.Mode.Independent() && m.Reflector == reflector && path.CanRoll(s.Key, m.Key)
}

func resumeEgress(env Env, s *Session, saved *savedEgress, a *Actions) Role {
	p := s.Path()
	if p.In == nil || s.Terms.Encap == oamtlv.GACh && s.HasBFD() && !p.SendsGACh() {
		return nil
	}
	e := &Egress{s: s, EgressKey: EgressKey{saved.Source, p.Incoming().Bottom(), saved.Remote}, Proposed: saved.Proposed}
	if e.objection(env.Node) != "" {
		return nil
	}
	s.Flow.SetClass(s.Terms.Class)
	a.leadTo(e.wantedKey(env.Node))
	if !s.IsUp() {
		e.restartTimer(env, a)
	}
	return e
}

// resumeIngress asks again soon, since the monitor may have changed.
func resumeIngress(s *Session, saved *savedIngress, a *Actions) Role {
	m := s.Path().Monitor
	in := &Ingress{s: s, asked: m, fallback: saved.Fallback}
	s.Flow.SetClass(m.Class)
	if s.Dialect == oamtlv.RFC5884 || s.Terms.Remote == 0 {
		s.Terms = unsignalled(m)
	}
	if saved.SinkLost {
		in.confirmation = sinkLost
	} else if s.IsUp() {
		in.confirmation = confirmed
	}
	if saved.Legacy {
		in.egress = knowsOnlyRFC5884
	}
	if s.Health.Lasting.Has(defect.FECMismatch) {
		in.verdict = defect.WrongFEC
	}
	if saved.Branched {
		in.Branch = &Branch{s.Flow.Destination(), saved.Routers}
	}
	a.leadTo(m.Key)
	a.wakeIn(2 * SettleTime)
	return in
}

func resumeProvisioned(s *Session, a *Actions) Role {
	m := s.Path().Monitor
	s.setTerms(provisionedTerms(m, s.Terms.Mode), m.Class)
	a.leadTo(m.Key)
	return &Provisioned{s}
}
