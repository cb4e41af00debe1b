package bootstrap

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// factsOf gathers all that is known about a session whose BFD status is the one given.
func (a *Agent) factsOf(s *session, status *bfd.Status) defect.Facts {
	p, f := s.path(), bfdFacts(status)
	f.Kind, f.Disabled, f.BlockIfMisconnected, f.AdminDownGrace = s.kind(), s.disabled, p.Block, a.Config.AdminDownGrace
	if s.ingress != nil {
		f.Reply, f.Unanswered = s.ingress.verdict, s.ingress.sinkLost
	}
	c := a.faults.Of(p)
	f.Observed = s.circuitDefects(status).
		With(defect.LinkDown, s.linkDown).With(defect.NoLabel, isWithdrawn(p)).
		With(defect.AIS, c.AIS).With(defect.LDI, c.LDI).With(defect.LKR, c.LKR).With(defect.Locked, c.Locked).
		With(defect.ExcessLoss, s.loss != nil && s.loss.Exceeded).With(defect.ExcessDelay, s.delay != nil && s.delay.Exceeded)
	return f
}

func bfdFacts(s *bfd.Status) defect.Facts {
	return defect.Facts{Mode: s.Mode, State: s.State, PeerState: s.Peer.State, Diag: s.Diag, PeerDiag: s.Peer.Diag, Misconnected: s.Misconnected}
}

func peerReportsFault(s *bfd.Status) bool { return new(bfdFacts(s)).PeerReportsFault() }

func (s *session) kind() defect.Kind {
	switch {
	case !s.hasBFD():
		return defect.WithoutBFD
	case s.path().Peer != nil:
		return defect.IPPeer
	case s.ingress != nil && s.agreed.Encap == oamtlv.UDP:
		return defect.IngressOverUDP
	case s.ingress != nil, s.egress != nil, s.path().NoOut != nil:
		return defect.Bootstrapped
	default:
		return defect.Provisioned
	}
}

// verdictOf says what a return code shows about the path (RFC 8029 section 3.1).
func verdictOf(code lspping.ReturnCode, hasProblem bool) defect.Reply {
	switch code {
	case lspping.NoMapping, lspping.WrongLabel, lspping.NoLabelEntry, lspping.WrongProtocol, lspping.WrongInterface:
		return defect.WrongFEC
	case lspping.DownstreamMismatch, lspping.LabelSwitched, lspping.NoForwarding, lspping.PrematureEnd, lspping.FECChanged:
		return defect.NotForwarded
	}
	if hasProblem {
		return defect.Refused
	}
	return defect.Accepted
}
