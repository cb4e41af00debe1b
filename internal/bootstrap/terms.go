package bootstrap

import (
	"fmt"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// Terms are a session's parameters, and read the same at both its ends. A zero
// field is one that is not signalled, or not known yet.
type Terms struct {
	Dialect      oamtlv.Dialect
	Encap        oamtlv.Encap
	TimersInPing bool
	// Forward is the interval from ingress to egress, and Reverse the other.
	Forward, Reverse time.Duration
	// Auth names the key, never its secret.
	Auth                  string
	Class                 *mpls.TrafficClass
	IngressMEP, EgressMEP mpls.MEPID
	Independent           bool
	Functions             oamtlv.Functions
	oamtlv.Extras
}

func describeKey(k *bfd.Key) string {
	switch k {
	case nil:
		return "none"
	case bfd.IntegrityKey():
		return "integrity"
	default:
		return fmt.Sprint(k)
	}
}

func (a *Agent) proposedTerms(s *session) Terms {
	t := Terms{Dialect: s.dialect, Encap: s.agreed.Encap, Independent: s.agreed.Mode.Independent(), Functions: oamtlv.CC}
	if s.egress == nil {
		m := s.path().Monitor
		t.Dialect, t.TimersInPing, t.Auth, t.Class, t.Functions, t.Extras = m.Dialect, m.TimersInPing, describeKey(m.Key), m.Class, m.Functions, m.Extras
		t.Forward, t.Reverse = m.Timers.DesiredMinTx, unsignalled(m).Timers.RequiredMinRx
		if m.Dialect == oamtlv.Draft01 || m.Dialect == oamtlv.RFC7759 {
			proposal := a.proposal(s)
			if t.Class = proposal.BFD.Class; proposal.Source != nil {
				t.IngressMEP, _ = a.meps(s)
			}
		}
		return t
	}
	c := s.egress.proposed
	if c == nil {
		return t
	}
	t.Functions, t.Extras = c.Functions, c.Extras(s.dialect)
	if c.Source != nil {
		_, t.IngressMEP = a.meps(s)
	}
	if s.hasBFD() {
		t.TimersInPing, t.Auth, t.Class = !c.BFD.NegotiateInBFD, describeKey(s.key), c.BFD.Class
	}
	if t.TimersInPing {
		t.Forward, t.Reverse = c.BFD.Timers.Tx, c.BFD.Timers.Rx
	}
	return t
}

func (a *Agent) agreedTerms(s *session, status *bfd.Status) *Terms {
	if (s.agreed.Remote == 0 || s.ingress == nil) && status.Received == 0 && s.egress == nil {
		return nil
	}
	t := &Terms{
		Dialect: s.dialect, Encap: s.agreed.Encap, TimersInPing: !s.agreed.NegotiateInBFD && s.hasBFD(), Auth: describeKey(s.key), Class: s.agreed.Class,
		Independent: s.agreed.Mode.Independent(), Functions: s.agreed.Functions, Extras: s.agreed.Extras,
	}
	tx, rx := s.agreed.Timers.DesiredMinTx, s.agreed.Timers.RequiredMinRx
	switch {
	case t.TimersInPing:
	case status.State == bfd.Up && status.Peer.State == bfd.Up:
		tx, rx = max(tx, status.Peer.RequiredMinRx), max(rx, status.Peer.DesiredMinTx)
	default:
		tx, rx = 0, 0
	}
	if s.agreed.Mode == bfd.Initiator {
		rx = tx
	}
	var own, far mpls.MEPID
	if s.agreed.RemoteMEP != nil || s.verifying && s.agreed.Encap == oamtlv.GACh {
		own, far = a.meps(s)
	}
	t.Forward, t.Reverse, t.IngressMEP, t.EgressMEP = tx, rx, own, far
	if s.role() == Egress {
		t.Forward, t.Reverse, t.IngressMEP, t.EgressMEP = rx, tx, far, own
	}
	if t.Independent {
		t.Reverse = 0
	}
	return t
}
