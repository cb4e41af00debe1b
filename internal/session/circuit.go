package session

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/mpls/vccv"
)

// A Circuit is the state of a pseudowire's attachment circuit.
type Circuit struct {
	// ReceiveFault is from the customer toward this node, and TransmitFault the other way.
	ReceiveFault, TransmitFault bool
}

// Diag is RFC 5880 section 6.8.17. A packet has room for one fault, and the first says more.
func (c Circuit) Diag() bfd.Diag {
	switch {
	case c.ReceiveFault:
		return bfd.DiagConcatenatedPathDown
	case c.TransmitFault:
		return bfd.DiagReverseConcatenatedPathDown
	default:
		return bfd.DiagNone
	}
}

// CVType returns the type of a session on VCCV, and otherwise zero.
func (s *Session) CVType() vccv.CV {
	if m := s.Monitor(); m != nil {
		return m.For(s.Terms.Mode).CVType
	}
	return 0
}

// CarriesCircuit reports whether the session tells the far end of the attachment circuit.
func (s *Session) CarriesCircuit() bool { return s.CVType()&vccv.WithStatus != 0 }

// CircuitDefects returns the defects of both ends' attachment circuits.
func (s *Session) CircuitDefects(status *bfd.Status) defect.Set {
	told := s.CarriesCircuit() && status.State == bfd.Up && status.Peer.State == bfd.Up
	return defect.Set(0).With(defect.CircuitFault, s.Circuit != Circuit{}).
		With(defect.RemoteCircuitRxFault, told && status.Peer.Diag == bfd.DiagConcatenatedPathDown).
		With(defect.RemoteCircuitTxFault, told && status.Peer.Diag == bfd.DiagReverseConcatenatedPathDown)
}
