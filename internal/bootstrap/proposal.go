package bootstrap

import (
	"cmp"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// proposal returns the OAM Functions TLV that an ingress sends.
func (a *Agent) proposal(s *session) *oamtlv.Config {
	m := s.path().Monitor
	b := &oamtlv.BFD{
		Version: bfd.Version, Discriminator: s.local, Class: m.Class,
		NegotiateInBFD: !m.TimersInPing, Symmetric: m.TimersInPing && m.Timers.DesiredMinTx == m.Timers.RequiredMinRx && !m.Independent,
		GACh: m.Encap == oamtlv.GACh, UDP: m.Encap == oamtlv.UDP,
		Integrity: m.Key != nil, Unidirectional: m.Independent,
	}
	if m.Dialect == oamtlv.Draft01 {
		b.Class = cmp.Or(m.Class, new(path.DefaultClass))
	}
	if m.TimersInPing || m.Independent && m.Dialect == oamtlv.Draft01 { // the draft tells a source by its timers
		t := unsignalled(m).Timers
		b.Timers = &oamtlv.Timers{Tx: t.DesiredMinTx, Rx: t.RequiredMinRx, DetectMult: t.DetectMult}
	}
	if m.Key != nil && m.Key != bfd.IntegrityKey() {
		b.Auth = &oamtlv.Auth{Type: m.Key.Type(), KeyID: m.Key.ID()}
	}
	c := &oamtlv.Config{Functions: m.Functions, BFD: b}
	c.SetExtras(m.Extras)
	if m.Dialect == oamtlv.Draft01 && c.Functions&oamtlv.Throughput != 0 { // its loss messages give that too
		c.Functions = c.Functions&^oamtlv.Throughput | oamtlv.Loss
	}
	own, _ := a.Config.Node.MEPs(s.path(), true)
	if _, ofLSP := own.(mpls.LSPMEPID); ofLSP || m.Functions&oamtlv.CV != 0 {
		c.Source = a.Config.Node.SignalledMEP(s.path(), true)
	}
	return c
}

// proposalTLVs adds the BFD Discriminator TLV wherever a fallback is possible,
// so that an egress which ignores the other TLV has all that it needs. A reverse path
// needs it too (RFC 9612 section 3.1).
func (a *Agent) proposalTLVs(s *session, d oamtlv.Dialect) ([]lspping.TLV, error) {
	var tlvs []lspping.TLV
	m := s.path().Monitor
	if d == oamtlv.RFC5884 || m.MayFallBack || m.ReversePath != nil {
		tlvs = append(tlvs, lspping.BFDDiscriminator(s.local))
	}
	if m.ReversePath != nil {
		tlvs = append(tlvs, lspping.BFDReversePath(m.ReversePath))
	}
	if d == oamtlv.RFC5884 {
		return tlvs, nil
	}
	functions, err := oamtlv.Encode(d, a.proposal(s))
	return append(tlvs, functions), err
}

// fallback names what RFC 5884 cannot signal of a session's proposal.
func (a *Agent) fallback(s *session) *Fallback {
	c, lost := a.proposal(s), []string{"the egress's confirmation of the terms"}
	if others := c.Functions &^ oamtlv.CC; others != 0 {
		lost = append(lost, others.String())
	}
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
	return &Fallback{s.ingress.fallback, lost}
}
