package bootstrap

import "github.com/lspoam/lspoam/bfd"

// Defects is a set of things that are wrong with a path.
type Defects uint8

// Defects.
const (
	// LossOfContinuity means that this end stopped hearing the other.
	LossOfContinuity Defects = 1 << iota
	// RemoteDefect means that the other end took the session Down for a fault.
	RemoteDefect
	// FECMismatch means that an echo reply disowned the FEC or its label.
	FECMismatch
)

// Names returns the name of each defect in the set.
func (d Defects) Names() []string {
	var names []string
	for i, name := range [...]string{"loss-of-continuity", "remote-defect", "fec-mismatch"} {
		if d&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

// after returns the defects once a session has reached that status. A peer that
// is administratively down says nothing about the path (RFC 5880 section 6.2).
func (d Defects) after(s bfd.Status) Defects {
	switch {
	case s.State == bfd.Up, s.Peer.State == bfd.AdminDown:
		return d & FECMismatch
	case s.Diag == bfd.DiagTimeExpired:
		return d | LossOfContinuity
	case peerReportsFault(&s):
		return d | RemoteDefect
	default:
		return d
	}
}

// peerReportsFault tells a peer that took the session Down from one that is just
// starting again, while the old diagnostic still stands.
func peerReportsFault(s *bfd.Status) bool {
	return s.Diag == bfd.DiagNeighborDown && s.Peer.Diag != bfd.DiagAdminDown && (s.State == bfd.Down || s.Peer.Diag != bfd.DiagNone)
}
