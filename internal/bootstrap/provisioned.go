package bootstrap

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/path"
	"github.com/lspoam/lspoam/oamtlv"
)

// firstWait is how long a provisioned session waits for a first packet. No bootstrap
// tells it when the far end has started, so after that, silence is a defect.
const firstWait = 3500 * time.Millisecond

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
		a.start(s)
		a.awaitPeer(s, func() bool { return s.status.heard })
	}
}

func (a *Agent) awaitPeer(s *session, heard func() bool) {
	a.after(&s.timer, firstWait, func() {
		if s.agreed.Mode != bfd.Source && !heard() {
			s.lasting |= LossOfContinuity
			a.review(s)
		}
	})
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
