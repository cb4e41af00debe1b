package path

import (
	"cmp"
	"encoding/binary"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// MEPs returns the MEP-IDs of this end and the far end as far as the config or the
// FECs give them, and otherwise nil. If a FEC does not name this node, the ingress
// is its source.
func (id *Identity) MEPs(p *Path, ingress bool) (own, far mpls.MEPID) {
	if p.In != nil && p.In.FEC != nil { // each direction starts at its own source
		own, _ = id.ends(p.FEC, true)
		_, far = id.ends(p.In.FEC, false)
	} else {
		own, far = id.ends(p.FEC, ingress)
	}
	return cmp.Or(p.MEP, own), cmp.Or(p.RemoteMEP, far)
}

// ends derives the MEP-IDs of both ends from a FEC (RFC 6370 section 7.2).
func (id *Identity) ends(fecs lspping.FECStack, ingress bool) (own, far mpls.MEPID) {
	switch f := fecs.Bottom().(type) {
	case lspping.StaticLSP:
		own, far = mpls.LSPMEPID{Node: f.Src, Tunnel: f.SrcTunnel, LSP: f.LSP}, mpls.LSPMEPID{Node: f.Dst, Tunnel: f.DstTunnel, LSP: f.LSP}
	case lspping.StaticPW:
		const serviceAGI = 1 // RFC 6426 section 2.3.2
		agi := string(binary.BigEndian.AppendUint64(nil, f.Service))
		own, far = mpls.PWMEPID{Node: f.Src, AC: f.SrcAC, AGIType: serviceAGI, AGI: agi}, mpls.PWMEPID{Node: f.Dst, AC: f.DstAC, AGIType: serviceAGI, AGI: agi}
	case lspping.GeneralizedPW:
		own, far = attachmentMEP(f.AGI, f.SAII), attachmentMEP(f.AGI, f.TAII)
	}
	if own == nil || far == nil {
		return nil, nil
	}
	own, far = id.inOperator(own), id.inOperator(far)
	if self := id.Node.ID; self != own.At().ID && (self == far.At().ID || !ingress) {
		return far, own
	}
	return own, far
}

// inOperator gives this node's Global_ID to a MEP-ID whose FEC has none.
func (id *Identity) inOperator(m mpls.MEPID) mpls.MEPID {
	switch m := m.(type) {
	case mpls.LSPMEPID:
		m.Node.Global = cmp.Or(m.Node.Global, id.Node.Global)
		return m
	case mpls.PWMEPID:
		m.Node.Global = cmp.Or(m.Node.Global, id.Node.Global)
		return m
	default:
		return m
	}
}

// attachmentMEP returns nil unless the identifier is of type 2 (RFC 6370 section 6).
func attachmentMEP(agi, aii lspping.Attachment) mpls.MEPID {
	if aii.Type != 2 || len(aii.Value) != 12 {
		return nil
	}
	word := func(i int) uint32 { return binary.BigEndian.Uint32([]byte(aii.Value[4*i:])) }
	return mpls.PWMEPID{Node: mpls.Node{Global: mpls.GlobalID(word(0)), ID: mpls.NodeID(word(1))}, AC: word(2), AGIType: agi.Type, AGI: agi.Value}
}

// SignalledMEP returns what this end puts in a Source MEP-ID sub-TLV, which holds
// only an LSP's. Where the path has no such MEP-ID, its RSVP numbers or else its
// incoming label make one that is unique at this node.
func (id *Identity) SignalledMEP(p *Path, ingress bool) *oamtlv.MEPID {
	own, _ := id.MEPs(p, ingress)
	if lsp, ok := own.(mpls.LSPMEPID); ok {
		return &oamtlv.MEPID{Node: lsp.Node.ID, Tunnel: lsp.Tunnel, LSP: lsp.LSP}
	}
	rsvp, isRSVP := p.FEC.Bottom().(lspping.RSVP)
	switch {
	case id.Node.ID == 0:
		return nil
	case isRSVP && ingress, !p.HasChannel():
		return &oamtlv.MEPID{Node: id.Node.ID, Tunnel: rsvp.Tunnel, LSP: rsvp.LSP}
	default:
		return &oamtlv.MEPID{Node: id.Node.ID, Tunnel: uint16(p.In.Label >> 16), LSP: uint16(p.In.Label)}
	}
}

// AgreedMEPs is MEPs for a session whose far end signalled that MEP-ID, or nil. It
// comes after the config, and before an LSP's FEC, which knows one LSP number only.
func (id *Identity) AgreedMEPs(p *Path, ingress bool, signalled *oamtlv.MEPID) (own, far mpls.MEPID) {
	own, far = id.MEPs(p, ingress)
	if own == nil {
		own = id.complete(id.SignalledMEP(p, ingress), nil)
	}
	if _, isLSP := far.(mpls.LSPMEPID); signalled != nil && p.RemoteMEP == nil && (isLSP || far == nil) && (!ingress || !id.IsOwnMEP(p, ingress, signalled)) {
		far = id.complete(signalled, far)
	}
	return own, far
}

// complete adds the Global_ID that the sub-TLV lacks: from the FEC, else this node's.
func (id *Identity) complete(m *oamtlv.MEPID, fromFEC mpls.MEPID) mpls.MEPID {
	if m == nil {
		return nil
	}
	global := id.Node.Global
	if fromFEC != nil {
		global = fromFEC.At().Global
	}
	return mpls.LSPMEPID{Node: mpls.Node{Global: global, ID: m.Node}, Tunnel: m.Tunnel, LSP: m.LSP}
}

// IsOwnMEP reports whether the far end has signalled this end's MEP-ID. The draft does not say
// whose a reply has, so an egress may copy the request's. It has then named none.
func (id *Identity) IsOwnMEP(p *Path, ingress bool, signalled *oamtlv.MEPID) bool {
	if signalled == nil {
		return false
	}
	own := id.SignalledMEP(p, ingress)
	return own != nil && *own == *signalled
}

// MisconfiguredMEP returns the MEP-ID that the far end has signalled, and the one that the path
// expects, if they are at odds. Unless the config gives one, the far end may choose its numbers,
// and must only be the node that the FEC names.
func (id *Identity) MisconfiguredMEP(p *Path, ingress bool, signalled *oamtlv.MEPID) (got, expected mpls.MEPID) {
	if signalled == nil || id.IsOwnMEP(p, ingress, signalled) {
		return nil, nil
	}
	own, expected := id.MEPs(p, ingress)
	got = id.complete(signalled, expected)
	_, ofLSP := expected.(mpls.LSPMEPID) // the sub-TLV holds no other type
	fecNamesThisNode := own != nil && own.At().ID == id.Node.ID
	if ofLSP && (p.RemoteMEP != nil && got != expected || fecNamesThisNode && got.At() != expected.At()) {
		return got, expected
	}
	return nil, nil
}
