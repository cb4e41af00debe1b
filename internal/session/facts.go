package session

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
)

// Facts returns what the session knows that bears on its defects, given that BFD status.
// The caller adds what it has observed of the server layer and the measurements.
func (s *Session) Facts(node *config.Config, status *bfd.Status) defect.Facts {
	f := BFDFacts(status)
	f.Kind, f.Disabled = s.Role.kind(), s.Admin == Disabled
	f.BlockIfMisconnected, f.AdminDownGrace = s.Path().Block, node.AdminDownGrace
	f.Observed = s.CircuitDefects(status).With(defect.LinkDown, s.Link == LinkDown).With(defect.NoLabel, s.Path().IsWithdrawn())
	if in, ok := s.Role.(*Ingress); ok {
		f.Reply, f.Unanswered = in.verdict, in.HasLostSink()
	}
	return f
}

// BFDFacts returns the facts that are in a BFD status.
func BFDFacts(s *bfd.Status) defect.Facts {
	return defect.Facts{Mode: s.Mode, State: s.State, PeerState: s.Peer.State, Diag: s.Diag, PeerDiag: s.Peer.Diag, Misconnected: s.Misconnected}
}
