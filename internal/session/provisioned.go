package session

import (
	"cmp"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/oamtlv"
)

// Provisioned is the role of a session without a bootstrap: on a path that both ends have
// configured, to an IP peer, or to an S-BFD reflector.
type Provisioned struct{ s *Session }

// ProvisionedModes returns the mode of each session that a monitor without a bootstrap has.
func ProvisionedModes(m *path.Monitor) []bfd.Mode {
	switch {
	case m.Independent:
		return []bfd.Mode{bfd.Source, bfd.Sink}
	case m.WithBFD:
		return []bfd.Mode{bfd.Initiator, bfd.Coordinated}
	case m.Reflector != 0:
		return []bfd.Mode{bfd.Initiator}
	default:
		return []bfd.Mode{bfd.Coordinated}
	}
}

// NewProvisioned returns a session of the flow's path in one of its ProvisionedModes.
func NewProvisioned(env Env, flow path.Flow, local bfd.Discriminator, mode bfd.Mode) *Session {
	m := flow.Path.Monitor
	s := newSession(env, Config{Flow: flow, Local: local, Key: m.Key, Terms: provisionedTerms(m, mode), Channel: m.Channel})
	s.Role = &Provisioned{s}
	return s
}

// provisionedTerms leaves the measurements of the independent mode to the source.
func provisionedTerms(m *path.Monitor, mode bfd.Mode) oamtlv.Agreement {
	m = m.For(mode)
	terms := unsignalled(m)
	terms.Functions, terms.Mode, terms.Class, terms.Extras, terms.Remote = m.Functions, mode, m.Class, m.Extras, cmp.Or(m.Reflector, m.Remote)
	if mode == bfd.Sink {
		terms.Timers.DesiredMinTx, terms.Timers.RequiredMinRx = oamtlv.SinkInterval, m.Timers.RequiredMinRx
		terms.Functions, terms.Loss, terms.Delay = m.Functions&^(oamtlv.Loss|oamtlv.Delay|oamtlv.Throughput), nil, nil
	}
	return terms
}

func (p *Provisioned) monitor() *path.Monitor { return p.s.Path().Monitor }

func (p *Provisioned) kind() defect.Kind {
	// An ingress with configured discriminators runs RFC 5884 without its bootstrap.
	isIngressOverUDP := p.monitor().Local != 0 && p.s.Terms.Encap == oamtlv.UDP && p.s.CVType() == 0 && p.s.Path().Out != nil
	if p.s.Path().Peer != nil && p.s.Terms.Mode != bfd.Initiator || isIngressOverUDP {
		return defect.IPPeer
	}
	return defect.Provisioned
}

// BFD does all that a provisioned session needs to come Up again.
func (*Provisioned) moved(Env, bool, *Actions) {}
func (*Provisioned) retry(*Actions)            {}

func (p *Provisioned) reconfigure(_ Env, old *path.Path, a *Actions) {
	m := p.monitor()
	if m.Key != old.Monitor.Key {
		a.leadTo(m.Key)
	}
	changed := p.s.setTerms(provisionedTerms(m, p.s.Terms.Mode), m.Class)
	if changed {
		a.notify(event.Agreed, "")
	}
}
