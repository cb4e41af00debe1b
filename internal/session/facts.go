package session

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// Facts returns what the session knows that bears on its defects, given that BFD status.
// The caller adds what it has observed of the server layer and the measurements.
func (s *Session) Facts(node *config.Config, status *bfd.Status) defect.Facts {
	f := BFDFacts(status)
	f.Kind, f.Disabled = s.Role.kind(), s.Admin == Disabled
	f.BlockIfMisconnected, f.AdminDownGrace = s.Path().Block, node.AdminDownGrace
	f.Observed = s.CircuitDefects(status).With(defect.LinkDown, s.Link == LinkDown).With(defect.NoLabel, s.Path().IsWithdrawn())
	f.Observed = f.Observed.With(defect.Throttled, status.Throttled)
	f.Consequences, f.Flapping = s.consequences(node), node.Flapping
	if wrong, _ := s.MisconfiguredMEP(node); wrong != nil {
		f.Observed |= defect.MEPMisconfiguration
	}
	if slow := s.Slowdown(); slow != nil && status.Slowed {
		f.Slowed, f.SlowedCountsAt = true, slow.since.Add(node.RestartTime+slow.announced)
	}
	if in, ok := s.Role.(*Ingress); ok {
		f.Reply, f.Unanswered = in.verdict, in.HasLostSink()
	}
	return f
}

// consequences are those of the path's monitor, or at an egress of the accept section.
func (s *Session) consequences(node *config.Config) path.Consequences {
	if s.IsOwn() {
		return s.Path().Monitor.Consequences
	}
	c := node.Accept.Consequences
	c.BlockOnLoss = c.BlockOnLoss && s.Path().Blockable() == nil
	return c
}

// MisconfiguredMEP returns the far end's MEP-ID and the expected one, if the bootstrap gave a wrong one.
func (s *Session) MisconfiguredMEP(node *config.Config) (got, expected mpls.MEPID) {
	return node.Node.MisconfiguredMEP(s.mepPath(), s.IsOwn(), s.Terms.RemoteMEP)
}

// BFDFacts returns the facts that are in a BFD status.
func BFDFacts(s *bfd.Status) defect.Facts {
	return defect.Facts{Mode: s.Mode, State: s.State, PeerState: s.Peer.State, Diag: s.Diag, PeerDiag: s.Peer.Diag, Misconnected: s.Misconnected}
}
