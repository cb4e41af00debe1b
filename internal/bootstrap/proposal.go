package bootstrap

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// proposal returns the OAM Functions TLV that an ingress sends.
func (a *Agent) proposal(s *session) *oamtlv.Config {
	m := s.path().Monitor
	b := &oamtlv.BFD{
		Version: bfd.Version, Discriminator: s.local, Class: m.Class,
		NegotiateInBFD: !m.TimersInPing, Symmetric: m.TimersInPing && m.Timers.DesiredMinTx == m.Timers.RequiredMinRx,
		GACh: m.Encap == oamtlv.GACh, UDP: m.Encap == oamtlv.UDP,
		Integrity: m.Key != nil,
	}
	if m.Dialect == oamtlv.Draft01 {
		b.Class = new(s.flow.Class)
	}
	if m.TimersInPing {
		b.Timers = &oamtlv.Timers{Tx: m.Timers.DesiredMinTx, Rx: m.Timers.RequiredMinRx, DetectMult: m.Timers.DetectMult}
	}
	if m.Key != nil && m.Key != bfd.IntegrityKey() {
		b.Auth = &oamtlv.Auth{Type: m.Key.Type(), KeyID: m.Key.ID()}
	}
	return &oamtlv.Config{Functions: oamtlv.CC, BFD: b, Source: a.ownMEP(s.path(), true)}
}

// ownMEP gives an ingress a MEP-ID only on a static LSP. An egress may be sent
// one with any FEC, and then answers with as much of its own as is known.
func (a *Agent) ownMEP(p *path.Path, ingress bool) *oamtlv.MEPID {
	own, _, static := a.Config.Node.MEPs(p.FEC, ingress)
	switch self := a.Config.Node.Node.ID; {
	case static:
		return &oamtlv.MEPID{Node: own.Node.ID, Tunnel: own.Tunnel, LSP: own.LSP}
	case ingress || self == 0:
		return nil
	default:
		rsvp, _ := p.FEC.Bottom().(lspping.RSVP)
		return &oamtlv.MEPID{Node: self, Tunnel: rsvp.Tunnel, LSP: rsvp.LSP}
	}
}

// proposalTLVs adds the BFD Discriminator TLV wherever a fallback is possible,
// so that an egress which ignores the other TLV has all that it needs.
func (a *Agent) proposalTLVs(s *session, d oamtlv.Dialect) ([]lspping.TLV, error) {
	var tlvs []lspping.TLV
	if d == oamtlv.RFC5884 || s.path().Monitor.MayFallBack {
		tlvs = append(tlvs, lspping.BFDDiscriminator(s.local))
	}
	if d == oamtlv.RFC5884 {
		return tlvs, nil
	}
	functions, err := oamtlv.Encode(d, a.proposal(s))
	return append(tlvs, functions), err
}

// lostInFallback names what RFC 5884 cannot signal of a proposal.
func lostInFallback(c *oamtlv.Config) []string {
	lost := []string{"the egress's confirmation of the terms"}
	if c.BFD.Timers != nil {
		lost = append(lost, "timers agreed in LSP Ping (BFD negotiates them)")
	}
	if c.BFD.Integrity {
		lost = append(lost, "signalled authentication (it stays on, so the egress must be configured with the same key)")
	}
	if c.BFD.Class != nil {
		lost = append(lost, "the traffic class of the egress's packets")
	}
	if c.Source != nil {
		lost = append(lost, "the exchange of MEP-IDs")
	}
	return lost
}
