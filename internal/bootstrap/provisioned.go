package bootstrap

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/oamtlv"
)

// startProvisioned starts the session of a peer or of a path with no bootstrap, or in
// the independent mode its two.
func (a *Agent) startProvisioned(p *path.Path) {
	modes := []bfd.Mode{bfd.Coordinated}
	if p.Monitor.Independent {
		modes = []bfd.Mode{bfd.Source, bfd.Sink}
	} else if p.Monitor.Reflector != 0 {
		modes = []bfd.Mode{bfd.Initiator}
	}
	for _, mode := range modes {
		s := &session{local: unused(a.Random, a.sessions), flow: a.flowFor(p), key: p.Monitor.Key, agreed: provisioned(p.Monitor, mode)}
		if p.Monitor.CVType == 0 && mode != bfd.Initiator && p.Peer == nil { // RFC 6428
			s.local = a.stableDiscriminator(p, mode, 0, nil)
		}
		failure := firstOf(a.failuresOf(p, mode))
		if failure != nil && failure.Entropy.Port != 0 {
			s.flow.Entropy = failure.Entropy
		}
		a.start(s, failure)
	}
}

// provisioned returns the terms of one session. Of two, the source measures.
func provisioned(m *path.Monitor, mode bfd.Mode) oamtlv.Agreement {
	terms := unsignalled(m)
	terms.Functions, terms.Mode, terms.Class, terms.Extras, terms.Remote = m.Functions, mode, m.Class, m.Extras, m.Reflector
	if mode == bfd.Sink {
		terms.Timers.DesiredMinTx, terms.Timers.RequiredMinRx = oamtlv.SinkInterval, m.Timers.RequiredMinRx
		terms.Functions, terms.Loss, terms.Delay = m.Functions&^(oamtlv.Loss|oamtlv.Delay|oamtlv.Throughput), nil, nil
	}
	return terms
}
