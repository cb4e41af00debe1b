package path

import (
	"testing"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// The MEP-IDs are those of RFC 6370 section 7.2.
func TestMEPIDsComeFromTheConfigThenTheFarEndThenTheFEC(t *testing.T) {
	a, z := self.Node, mpls.Node{Global: 65000, ID: 0xc0000202}
	bareA, bareZ := mpls.Node{ID: a.ID}, mpls.Node{ID: z.ID}
	mep := func(n mpls.Node, tunnel, lsp uint16) mpls.MEPID {
		return mpls.LSPMEPID{Node: n, Tunnel: tunnel, LSP: lsp}
	}
	lsp := func(src, dst mpls.Node) *Path {
		return ending("", lspping.StaticLSP{Src: src, SrcTunnel: 7, Dst: dst, DstTunnel: 9, LSP: 1}, 100)
	}
	pwMEP := func(n mpls.Node, ac uint32) mpls.MEPID {
		return mpls.PWMEPID{Node: n, AC: ac, AGIType: 1, AGI: "\x00\x00\x00\x00\x00\x00\x01\x02"}
	}
	configured, associated, ldp := lsp(a, z), lsp(a, z), ending("", fewFECs[0], 0x12345)
	configured.MEP, configured.RemoteMEP = mep(a, 20, 21), mep(z, 22, 23)
	associated.In.FEC = lspping.FECStack{lspping.StaticLSP{Src: z, SrcTunnel: 9, Dst: a, DstTunnel: 7, LSP: 2}}
	ldp.Out = &Out{}
	signalled := &oamtlv.MEPID{Node: z.ID, Tunnel: 30, LSP: 31}
	for _, c := range []struct {
		name      string
		p         *Path
		signalled *oamtlv.MEPID
		own, far  mpls.MEPID
	}{
		{"LSP from here", lsp(a, z), nil, mep(a, 7, 1), mep(z, 9, 1)},
		{"LSP to here", lsp(z, a), nil, mep(a, 9, 1), mep(z, 7, 1)},
		{"FEC without Global_IDs", lsp(bareA, bareZ), nil, mep(a, 7, 1), mep(z, 9, 1)},
		{"associated LSPs", associated, nil, mep(a, 7, 1), mep(z, 9, 2)},
		{"signalled", lsp(a, z), signalled, mep(a, 7, 1), mep(z, 30, 31)},
		{"configured", configured, signalled, mep(a, 20, 21), mep(z, 22, 23)},
		{"pseudowire", ending("", lspping.StaticPW{Service: 0x102, Src: z, SrcAC: 1, Dst: a, DstAC: 2}, 100), signalled, pwMEP(a, 2), pwMEP(z, 1)},
		{"made from the label", ldp, nil, mep(a, 0x1, 0x2345), nil},
	} {
		for _, ingress := range []bool{true, false} {
			if own, far := self.AgreedMEPs(c.p, ingress, c.signalled); own != c.own || far != c.far {
				t.Errorf("%s, ingress %v: got %v and %v, want %v and %v", c.name, ingress, own, far, c.own, c.far)
			}
		}
	}
}
