package status

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/session"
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

func (v *View) proposedTerms() Terms {
	t := Terms{Dialect: v.Dialect, Encap: v.Terms.Encap, Independent: v.Terms.Mode.Independent(), Functions: oamtlv.CC}
	if e, ok := v.Role.(*session.Egress); ok {
		v.addOffer(&t, e.Proposed)
		return t
	}
	m := v.Monitor()
	t.Dialect, t.TimersInPing, t.Auth, t.Class, t.Functions, t.Extras = m.Dialect, m.TimersInPing, path.DescribeKey(m.Key), m.Class, m.Functions, m.Extras
	t.Forward = m.Timers.DesiredMinTx
	if !m.Independent {
		t.Reverse = m.Timers.RequiredMinRx
	}
	if in, ok := v.Role.(*session.Ingress); ok && m.Dialect != oamtlv.RFC5884 {
		proposal := in.Proposal(v.Node)
		t.Class = proposal.BFD.Class
		if proposal.Source != nil {
			t.IngressMEP, _ = v.MEPs(v.Node)
		}
	}
	return t
}

// addOffer adds what an egress was asked for in the OAM Functions TLV c, which may be nil.
func (v *View) addOffer(t *Terms, c *oamtlv.Config) {
	if c == nil {
		return
	}
	t.Functions, t.Extras = c.Functions, c.Extras(v.Dialect)
	if c.Source != nil {
		_, t.IngressMEP = v.MEPs(v.Node)
	}
	if v.HasBFD() {
		t.TimersInPing, t.Auth, t.Class = !c.BFD.NegotiateInBFD, path.DescribeKey(v.Key), c.BFD.Class
	}
	if t.TimersInPing {
		t.Forward, t.Reverse = c.BFD.Timers.Tx, c.BFD.Timers.Rx
	}
}

// agreedTerms returns nil until the far end has been heard from.
func (v *View) agreedTerms() *Terms {
	status := &v.Status
	_, asks := v.Role.(*session.Ingress)
	if v.IsOwn() && status.Received == 0 && (!asks || v.Terms.Remote == 0) {
		return nil
	}
	t := &Terms{
		Dialect: v.Dialect, Encap: v.Terms.Encap, TimersInPing: !v.Terms.NegotiateInBFD && v.HasBFD(), Auth: path.DescribeKey(v.Key), Class: v.Terms.Class,
		Independent: v.Terms.Mode.Independent(), Functions: v.Terms.Functions, Extras: v.Terms.Extras,
	}
	tx, rx := v.Terms.Timers.DesiredMinTx, v.Terms.Timers.RequiredMinRx
	switch {
	case t.TimersInPing:
	case status.State == bfd.Up && status.Peer.State == bfd.Up:
		tx, rx = max(tx, status.Peer.RequiredMinRx), max(rx, status.Peer.DesiredMinTx)
	default:
		tx, rx = 0, 0
	}
	if v.Terms.Mode == bfd.Initiator {
		rx = tx
	}
	var own, far mpls.MEPID
	if v.Terms.RemoteMEP != nil || v.Verifies() && v.Terms.Encap == oamtlv.GACh {
		own, far = v.MEPs(v.Node)
	}
	t.Forward, t.Reverse, t.IngressMEP, t.EgressMEP = tx, rx, own, far
	if RoleOf(v.Session) == Egress {
		t.Forward, t.Reverse, t.IngressMEP, t.EgressMEP = rx, tx, far, own
	}
	if t.Independent {
		t.Reverse = 0
	}
	return t
}
