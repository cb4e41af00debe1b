package bootstrap

import (
	"fmt"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/vccv"
)

// inOf returns where a path's frames arrive.
func (a *Agent) inOf(p *path.Path) loop.In {
	switch {
	case p.Section, p.IsL2TP():
		return loop.In{Label: mpls.ImplicitNull, Link: a.Router.Links[p.Out.Link], L2TP: p.In.L2TP.ID}
	case p.Ends():
		return loop.In{Label: p.In.Label}
	default:
		return loop.In{Label: mpls.ImplicitNull}
	}
}

// syncPseudowire tells the loop of a path that has been added or removed. Paths share
// a pseudowire's label only if none of them says more about it.
func (a *Agent) syncPseudowire(p *path.Path) {
	if !p.IsPseudowire() || !p.Ends() && !p.IsL2TP() {
		return
	}
	var pw *loop.Pseudowire
	if held := a.paths.Pseudowire(p); held != nil {
		if pw = (&loop.Pseudowire{Selection: held.VCCV, Cookie: held.In.L2TP.Cookie}); held.Reflect != nil {
			pw.Reflects, pw.Back, pw.Labels, pw.L2TP = held.Reflect.Discriminator, a.Router.Out(held), held.Out.Labels, held.Out.L2TP
		}
	}
	a.Loop.SetPseudowire(a.inOf(p), pw)
}

// A Circuit is the state of a pseudowire's attachment circuit.
type Circuit struct {
	// ReceiveFault is from the customer toward this node, and TransmitFault the other way.
	ReceiveFault, TransmitFault bool
}

// diag is RFC 5880 section 6.8.17. There is room for one, and the first says more.
func (c Circuit) diag() bfd.Diag {
	switch {
	case c.ReceiveFault:
		return bfd.DiagConcatenatedPathDown
	case c.TransmitFault:
		return bfd.DiagReverseConcatenatedPathDown
	default:
		return bfd.DiagNone
	}
}

// cvType returns the type of a session on VCCV, and otherwise zero.
func (s *session) cvType() vccv.CV {
	if s.egress != nil {
		return 0
	}
	return s.path().Monitor.CVType
}

// SetCircuit has BFD tell the far end of an attachment circuit, and reports whether
// that is a change.
func (a *Agent) SetCircuit(name string, c Circuit) (bool, error) {
	p, err := a.active(name)
	if err != nil {
		return false, err
	}
	for _, s := range a.monitoring(p) {
		if s.cvType()&vccv.WithStatus == 0 {
			continue
		}
		was := s.circuit
		s.circuit = c
		a.updateBFD(s, func(session *bfd.Session) { session.SetUpDiag(c.diag()) })
		a.updateDefects(s)
		return was != c, nil
	}
	return false, fmt.Errorf("%w tell of the circuit of %q: only a session of the CV type %v or %v carries that", ErrCannot, name, vccv.BFDACHStatus, vccv.BFDUDPStatus)
}

// circuitDefects returns those of both ends' attachment circuits.
func (s *session) circuitDefects(status *bfd.Status) defect.Set {
	told := s.cvType()&vccv.WithStatus != 0 && status.State == bfd.Up && status.Peer.State == bfd.Up
	return defect.Set(0).With(defect.CircuitFault, s.circuit != Circuit{}).
		With(defect.RemoteCircuitRxFault, told && status.Peer.Diag == bfd.DiagConcatenatedPathDown).
		With(defect.RemoteCircuitTxFault, told && status.Peer.Diag == bfd.DiagReverseConcatenatedPathDown)
}

func explainCircuits(d defect.Set) string {
	var own, far string
	if d&defect.CircuitFault != 0 {
		own = "the attachment circuit has a fault"
	}
	switch {
	case d&defect.RemoteCircuitRxFault != 0:
		far = "the far end receives nothing from its attachment circuit"
	case d&defect.RemoteCircuitTxFault != 0:
		far = "the far end cannot send on its attachment circuit"
	}
	return clauses(own, far)
}
