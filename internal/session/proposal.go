package session

import (
	"cmp"
	"strings"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// Proposal returns the OAM Functions TLV that an ingress sends.
func (in *Ingress) Proposal(node *config.Config) *oamtlv.Config {
	s, m := in.s, in.asked
	b := &oamtlv.BFD{
		Version: bfd.Version, Discriminator: s.Local, Class: m.Class,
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
	if key := in.askedKey(); key != nil && key != bfd.IntegrityKey() {
		b.Auth = &oamtlv.Auth{Type: key.Type(), KeyID: key.ID()}
	}
	c := &oamtlv.Config{Functions: m.Functions, BFD: b}
	c.SetExtras(m.Extras)
	if m.Dialect == oamtlv.Draft01 && c.Functions&oamtlv.Throughput != 0 { // its loss messages give that too
		c.Functions = c.Functions&^oamtlv.Throughput | oamtlv.Loss
	}
	own, _ := node.Node.MEPs(s.Path(), true)
	if _, ofLSP := own.(mpls.LSPMEPID); ofLSP || m.Functions&oamtlv.CV != 0 {
		c.Source = node.Node.SignalledMEP(s.mepPath(), true)
	}
	return c
}

// keepOwnClasses gives loss and delay the classes that the monitor names. RFC 7759 has no field
// for them, so there only the DS field of each query tells the egress (section 2.2.7).
func keepOwnClasses(terms *oamtlv.Agreement, m *path.Monitor) {
	if terms.Loss != nil {
		terms.Loss.Class = m.Loss.Class
	}
	if terms.Delay != nil {
		terms.Delay.Class = m.Delay.Class
	}
}

// requestTLVs adds the BFD Discriminator TLV wherever a fallback is possible,
// so that an egress which ignores the other TLV has all that it needs. A reverse path
// needs it too (RFC 9612 section 3.1).
func (in *Ingress) requestTLVs(node *config.Config, d oamtlv.Dialect) ([]lspping.TLV, error) {
	var tlvs []lspping.TLV
	s, m := in.s, in.asked
	if d == oamtlv.RFC5884 || m.MayFallBack || m.ReversePath != nil {
		tlvs = append(tlvs, lspping.BFDDiscriminator(s.Local))
	}
	if m.ReversePath != nil {
		tlvs = append(tlvs, lspping.BFDReversePath(m.ReversePath))
	}
	if d == oamtlv.RFC5884 {
		return tlvs, nil
	}
	functions, err := oamtlv.Encode(d, in.Proposal(node))
	return append(tlvs, functions), err
}

// A Fallback tells why a session runs as RFC 5884, and what that cost.
type Fallback struct {
	Reason string
	Lost   []string
}

func (f *Fallback) String() string { return f.Reason + "; lost: " + strings.Join(f.Lost, ", ") }

// Fallback returns nil unless the session has fallen back to RFC 5884.
func (in *Ingress) Fallback(node *config.Config) *Fallback {
	if in.fallback == "" {
		return nil
	}
	c, lost := in.Proposal(node), []string{"the egress's confirmation of the terms"}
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
	return &Fallback{in.fallback, lost}
}
