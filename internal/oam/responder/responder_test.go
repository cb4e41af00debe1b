package responder_test

import (
	"net/netip"
	"testing"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/oam/responder"
	"github.com/lspoam/lspoam/internal/test/testnode"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

const (
	ending   = "ldp:192.0.2.2/32"
	switched = "ldp:192.0.2.9/32"
	unknown  = "ldp:192.0.2.77/32"
)

// A request is for a node that ends the labels 100 and 110, and switches 200.
type request struct {
	fec   string
	label mpls.Label
	ttl   uint8
	alter func(*loop.Message, *lspping.Message)
}

// serve returns the reply's result, or zero if there is none.
func (r request) serve(t *testing.T) (lspping.Result, drop.Reason) {
	t.Helper()
	w := testnode.NewNet(t)
	c := w.Config(testnode.B,
		"name: p, fec: '"+ending+"', in: {label: 100}", "name: q, fec: 'ldp:192.0.2.3/32', in: {label: 110}",
		"name: t, transit: true, fec: '"+switched+"', in: {label: 200}, out: {link: core, next_hop: 192.0.2.9, labels: [201]}")
	n := w.Open(c)
	s := responder.Responder{
		Router: n.Agent.Router, Paths: testnode.Table(c), Gate: accept.NewGate(&c.Accept), Drops: &n.Drops, Now: n.Time, Log: zap.NewNop(),
		Bootstrap: func(*responder.Request) responder.Verdict { return responder.Answer(lspping.Egress, drop.None) },
	}
	fec, err := lspping.ParseFECStack(r.fec)
	if err != nil {
		t.Fatal(err)
	}
	m := lspping.Message{Type: lspping.Request, Flags: lspping.ValidateFEC, ReplyMode: lspping.ReplyUDP, TLVs: []lspping.TLV{fec}}
	came := &loop.Message{Link: "core", Headers: frame.Headers{
		Labels: mpls.Stack{{Label: r.label, TTL: r.ttl}},
		Src:    netip.MustParseAddrPort(testnode.A + ":3503"), Dst: netip.MustParseAddrPort("127.0.0.1:3503"),
	}}
	if r.alter != nil {
		r.alter(came, &m)
	}
	reason := s.Serve(came, m, nil)
	if len(n.Sent) == 0 {
		return lspping.Result{}, reason
	}
	reply, err := lspping.Parse(n.Sent[0].Data)
	if err != nil {
		t.Fatal(err)
	}
	return reply.Result, reason
}

func mapping(router string, label mpls.Label) func(*loop.Message, *lspping.Message) {
	return func(_ *loop.Message, m *lspping.Message) {
		address := netip.MustParseAddr(router)
		m.TLVs = append(m.TLVs, lspping.Downstream{Interface: lspping.Interface{Router: address, Address: address}, Labels: []lspping.DownstreamLabel{{Label: label}}})
	}
}

func from(address string) func(*loop.Message, *lspping.Message) {
	return func(came *loop.Message, _ *lspping.Message) {
		came.Src = netip.AddrPortFrom(netip.MustParseAddr(address), lspping.Port)
	}
}

// The codes are written as the numbers of RFC 8029 section 3.1.
func TestReturnCodesFollowRFC8029(t *testing.T) {
	for name, row := range map[string]struct {
		request
		code    lspping.ReturnCode
		subcode uint8
	}{
		"no FEC":                 {request{ending, 100, 255, func(_ *loop.Message, m *lspping.Message) { m.TLVs = nil }}, 1, 0},
		"egress":                 {request{ending, 100, 255, nil}, 3, 1},
		"egress, unknown FEC":    {request{unknown, 100, 255, nil}, 4, 1},
		"egress, wrong mapping":  {request{ending, 100, 1, mapping(testnode.B, 999)}, 5, 1},
		"egress, other label":    {request{ending, 110, 255, nil}, 10, 1},
		"unknown label":          {request{ending, 999, 1, nil}, 11, 1},
		"transit":                {request{switched, 200, 1, mapping(testnode.B, 200)}, 8, 1},
		"transit, no mapping":    {request{unknown, 200, 1, nil}, 8, 1},
		"transit, unknown FEC":   {request{unknown, 200, 1, mapping(testnode.B, 200)}, 4, 1},
		"transit, wrong mapping": {request{switched, 200, 1, mapping(testnode.B, 999)}, 5, 1},
		"transit, no neighbour":  {request{switched, 200, 1, mapping("127.0.0.1", 200)}, 6, 1},
		"transit, other label":   {request{ending, 200, 1, mapping(testnode.B, 200)}, 10, 1},
	} {
		got, _ := row.serve(t)
		if got.Code != row.code || got.Subcode != row.subcode {
			t.Errorf("%s: code %d, subcode %d; want %d, %d", name, got.Code, got.Subcode, row.code, row.subcode)
		}
	}
}

func TestRequestThatMustNotBeAnsweredIsOnlyCounted(t *testing.T) {
	for name, row := range map[string]struct {
		request
		want drop.Reason
	}{
		"passing through": {request{switched, 200, 2, nil}, drop.ForeignLabel},
		"routed":          {request{ending, 100, 255, func(came *loop.Message, _ *lspping.Message) { came.Routed = true }}, drop.NotOAM},
		"from loopback":   {request{ending, 100, 255, from("127.0.0.1")}, drop.EchoNoReturn},
		"from multicast":  {request{ending, 100, 255, from("224.0.0.1")}, drop.EchoNoReturn},
		"T flag":          {request{ending, 100, 2, func(_ *loop.Message, m *lspping.Message) { m.Flags |= lspping.OnlyIfTTLExpired }}, drop.EchoTTL},
		"do not reply":    {request{ending, 100, 255, func(_ *loop.Message, m *lspping.Message) { m.ReplyMode = lspping.ReplyNone }}, drop.None},
		"for another node": {request{ending, 100, 255, func(_ *loop.Message, m *lspping.Message) {
			m.TLVs = append(m.TLVs, lspping.DestinationID{ID: 9})
		}}, drop.EchoOtherNode},
	} {
		got, reason := row.serve(t)
		if got.Code != 0 || reason != row.want {
			t.Errorf("%s: code %d, counted as %v, want %v", name, got.Code, reason, row.want)
		}
	}
}
