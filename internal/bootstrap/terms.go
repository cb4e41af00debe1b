package bootstrap

import (
	"cmp"
	"fmt"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/path"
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
	IngressMEP, EgressMEP *mpls.LSPMEPID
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
	if m := s.path().Monitor; s.ingress != nil {
		t := Terms{
			Dialect: m.Dialect, Encap: m.Encap, TimersInPing: m.TimersInPing,
			Forward: m.Timers.DesiredMinTx, Reverse: m.Timers.RequiredMinRx, Auth: describeKey(m.Key), Class: m.Class,
		}
		if m.Dialect != oamtlv.RFC5884 {
			proposal := a.proposal(s)
			t.Class, t.IngressMEP = proposal.BFD.Class, a.withGlobalID(s.path(), proposal.Source)
		}
		return t
	}
	t := Terms{Dialect: s.dialect, Encap: s.agreed.Encap}
	if c := s.egress.proposed; c != nil {
		t.TimersInPing, t.Auth = !c.BFD.NegotiateInBFD, describeKey(s.key)
		t.Class, t.IngressMEP = c.BFD.Class, a.withGlobalID(s.path(), c.Source)
		if t.TimersInPing {
			t.Forward, t.Reverse = c.BFD.Timers.Tx, c.BFD.Timers.Rx
		}
	}
	return t
}

func (a *Agent) agreedTerms(s *session, status *bfd.Status) *Terms {
	if s.agreed.Remote == 0 && status.Received == 0 {
		return nil
	}
	t := &Terms{
		Dialect: s.dialect, Encap: s.agreed.Encap, TimersInPing: !s.agreed.NegotiateInBFD,
		Auth: describeKey(s.key), Class: s.agreed.Class,
	}
	tx, rx := s.agreed.Timers.DesiredMinTx, s.agreed.Timers.RequiredMinRx
	switch {
	case t.TimersInPing:
	case status.State == bfd.Up && status.Peer.State == bfd.Up:
		tx, rx = max(tx, status.Peer.RequiredMinRx), max(rx, status.Peer.DesiredMinTx)
	default:
		tx, rx = 0, 0
	}
	var own, far *mpls.LSPMEPID
	if far = a.withGlobalID(s.path(), s.agreed.RemoteMEP); far != nil {
		own = a.withGlobalID(s.path(), a.ownMEP(s.path(), s.ingress != nil))
	}
	t.Forward, t.Reverse, t.IngressMEP, t.EgressMEP = tx, rx, own, far
	if s.egress != nil {
		t.Forward, t.Reverse, t.IngressMEP, t.EgressMEP = rx, tx, far, own
	}
	return t
}

// withGlobalID adds what the sub-TLV lacks: from a static FEC, else this node's.
func (a *Agent) withGlobalID(p *path.Path, m *oamtlv.MEPID) *mpls.LSPMEPID {
	if m == nil {
		return nil
	}
	end, other, _ := a.Config.Node.MEPs(p.FEC, true)
	if m.Node != end.Node.ID {
		end = other
	}
	global := cmp.Or(end.Node.Global, a.Config.Node.Node.Global)
	return &mpls.LSPMEPID{Node: mpls.Node{Global: global, ID: m.Node}, Tunnel: m.Tunnel, LSP: m.LSP}
}
