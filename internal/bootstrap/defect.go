package bootstrap

import (
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/oamtlv"
)

// Defects is a set of things that are wrong with a path.
type Defects uint16

// Defects. docs/commands.md explains each.
const (
	LossOfContinuity Defects = 1 << iota
	Misconnectivity
	RemoteDefect
	RemoteMisconnectivity
	FECMismatch
	AIS
	LDI
	LKR
	Locked
	ExcessLoss
	ExcessDelay
	CircuitFault
	RemoteCircuitRxFault
	RemoteCircuitTxFault
	LinkDown

	// suppressing holds those that put the cause in another layer, or with an operator.
	suppressing = AIS | LKR | Locked
)

var defectNames = [...]string{
	"loss-of-continuity", "mis-connectivity", "remote-defect", "remote-mis-connectivity", "fec-mismatch",
	"ais", "ldi", "lkr", "locked", "excess-loss", "excess-delay", "circuit-fault", "remote-circuit-rx-fault", "remote-circuit-tx-fault",
	"link-down",
}

// Names returns the name of each defect in the set.
func (d Defects) Names() []string {
	var names []string
	for i, name := range defectNames {
		if d&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

func defectsNamed(names []string) (d Defects) {
	for i, name := range defectNames {
		d = d.with(1<<i, slices.Contains(names, name))
	}
	return d
}

// Suppressed reports whether the defects raise no alarm. No server's fault explains
// a stranger's packets.
func (d Defects) Suppressed() bool { return d&suppressing != 0 && d&Misconnectivity == 0 }

func (d Defects) with(other Defects, stands bool) Defects {
	if stands {
		return d | other
	}
	return d
}

// after returns the lasting defects once a session has reached that status. A peer
// that is administratively down says nothing about the path (RFC 5880 section 6.2).
func (d Defects) after(s *bfd.Status) Defects {
	switch {
	case s.State == bfd.Up, s.Peer.State == bfd.AdminDown:
		// Only a source is Up while its peer reports a fault.
		return (d & FECMismatch).with(RemoteDefect, s.Mode == bfd.Source && s.State == bfd.Up && s.Peer.State != bfd.Up && s.Peer.Diag != bfd.DiagNone)
	case s.Diag == bfd.DiagTimeExpired:
		return d | LossOfContinuity
	default:
		return d.with(RemoteDefect, peerReportsFault(s))
	}
}

// peerReportsFault tells a peer that took the session Down from one that is just
// starting again, while the old diagnostic still stands.
func peerReportsFault(s *bfd.Status) bool {
	if s.Peer.Diag == bfd.DiagMisconnectivity || s.Peer.Diag == bfd.DiagPathDown {
		return s.Diag == bfd.DiagNone || s.Diag == bfd.DiagNeighborDown
	}
	return s.Diag == bfd.DiagNeighborDown && s.Peer.Diag != bfd.DiagAdminDown && (s.State == bfd.Down || s.Peer.Diag != bfd.DiagNone)
}

// defectsOf adds to a session's lasting defects those that stand only while their cause does.
func (a *Agent) defectsOf(s *session, status *bfd.Status) Defects {
	if s.retired || s.disabled {
		return 0
	}
	d, c := s.lasting.after(status)|s.circuitDefects(status), a.faults.Of(s.path())
	nearEnd := status.Mode != bfd.Source // a source does not watch the incoming direction
	return d.with(Misconnectivity, status.Misconnected).with(LinkDown, s.linkDown).
		with(RemoteMisconnectivity, d&RemoteDefect != 0 && status.Peer.Diag == bfd.DiagMisconnectivity && status.Diag != bfd.DiagTimeExpired).
		with(AIS, c.AIS && nearEnd).with(LDI, c.LDI && nearEnd).with(LKR, c.LKR && nearEnd).with(Locked, c.Locked).
		with(ExcessLoss, s.loss != nil && s.loss.Exceeded).with(ExcessDelay, s.delay != nil && s.delay.Exceeded)
}

// failing returns the defects that are a signal fail for a session (RFC 6428 section
// 3.7.3). In RFC 5884, the far end's word is how an ingress learns of its own LSP.
// With a peer, a failure of either direction counts.
func (s *session) failing() Defects {
	if s.agreed.Mode == bfd.Source {
		return 0
	}
	return (LossOfContinuity | Misconnectivity | LDI | LKR | Locked | LinkDown).with(RemoteDefect, s.ingress != nil && s.agreed.Encap == oamtlv.UDP || s.role() == Peer)
}
