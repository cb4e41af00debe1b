package decode

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
	"github.com/lspoam/lspoam/oamtlv"
)

var someFEC = lspping.FECStack{lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.2/32")}}

func proposal(from host, interval time.Duration) *oamtlv.Config {
	return &oamtlv.Config{
		Functions: oamtlv.CC | oamtlv.Delay | oamtlv.Loss | oamtlv.Fault,
		BFD: &oamtlv.BFD{
			Version: 1, GACh: true, Integrity: true, Discriminator: bfd.Discriminator(from),
			Timers: &oamtlv.Timers{Tx: interval, Rx: interval, DetectMult: 5}, Auth: &oamtlv.Auth{Type: bfd.KeyedSHA1, KeyID: 7},
		},
		Loss:  &oamtlv.Measurement{Interval: 2 * time.Second, LossThreshold: 9, TimestampFormat: pm.PTP},
		Delay: &oamtlv.Measurement{Interval: 3 * time.Second, TimestampFormat: pm.PTP},
		Fault: oamtlv.DefaultFaults(),
	}
}

func TestBootstrapSaysWhatWasAgreed(t *testing.T) {
	for dialect, ownField := range map[oamtlv.Dialect]string{oamtlv.Draft01: "detect mult 5", oamtlv.RFC7759: "gach: true"} {
		s := newScript(t)
		s.request(someFEC, s.functions(dialect, proposal(hostA, 10*time.Millisecond)))
		s.reply(lspping.Egress, s.functions(dialect, proposal(hostB, 50*time.Millisecond)))
		s.steady(1)
		s.expectSessions(1, "lsp-ping, bfd on ldp:192.0.2.2/32", "Agreed in "+dialect.String(),
			"over the G-ACh; 50ms forward and 50ms back; key 7 (keyed-sha1); inferred loss every 2s; delay every 3s", "1 answered in 1ms")
		s.expect(Fields, "dialect: "+dialect.String(), ownField, "key id 7", "loss:", "threshold: 9", "delay:", "interval: 3s", "fault:")
	}
}

func TestFailedBootstrapSaysWhy(t *testing.T) {
	for _, c := range []struct {
		dialect oamtlv.Dialect
		code    lspping.ReturnCode
		want    string
	}{
		{oamtlv.Draft01, 17, "Refused in draft01: unsupported transmit interval (return code 17)"},
		{oamtlv.RFC7759, 17, "Refused in rfc7759: return code 17"},
		{oamtlv.RFC7759, 24, "mismatch of BFD authentication key id"},
		{oamtlv.RFC7759, lspping.Egress, "The egress ignored the rfc7759 TLV"},
	} {
		s := newScript(t)
		s.request(someFEC, s.functions(c.dialect, proposal(hostA, time.Second)))
		s.reply(c.code)
		s.expectSessions(1, c.want)
	}
}

func TestType16InAReplyGoesByItsRequestOrElseByStructure(t *testing.T) {
	const reverse, draft = "Reverse-path Target FEC Stack: ldp:192.0.2.2/32", "echo reply in draft01"
	s := newScript(t)
	s.reply(lspping.Egress, lspping.ReversePath(someFEC))
	s.reply(lspping.Egress, s.functions(oamtlv.Draft01, proposal(hostB, time.Second)))
	s.expect(Ladders, reverse, draft, "2 OAM, 0 other.")

	s = newScript(t)
	s.request(someFEC, s.functions(oamtlv.Draft01, proposal(hostA, time.Second)))
	s.reply(lspping.Egress, s.functions(oamtlv.Draft01, &oamtlv.Config{})) // which starts as a FEC would
	s.expect(Ladders, draft, "The reply does not fit the request")
}

func TestMalformedFunctionsAreDamage(t *testing.T) {
	s := newScript(t)
	s.request(someFEC, lspping.RawTLV{Type: oamtlv.TypeRFC7759, Value: []byte{0x80}})
	s.expect(Fields, "damaged lsp-ping packet", "damage: malformed OAM Functions TLV", "ldp:192.0.2.2/32", "hex 80")
}

func TestEveryTLVIsNamed(t *testing.T) {
	s := newScript(t)
	s.request(someFEC, lspping.Pad{Action: lspping.PadCopy, Filler: []byte{0, 0, 0}}, lspping.Vendor(9), lspping.ErroredTLVs{{Type: 99, Value: []byte{0xab}}},
		lspping.ReplyTOS(192), lspping.SourceID{Global: 1, ID: 2}, lspping.DestinationID{Global: 3, ID: 4}, lspping.BFDDiscriminator(5),
		lspping.RawTLV{Type: 40000, Value: []byte{0xcd}})
	s.expect(Fields, "Target FEC Stack", "Pad value: copy to reply true, length 4", "Vendor Enterprise Number value: 9", "Errored TLVs", "type 99, hex ab",
		"Reply TOS Byte value: 192", "Source Identifier value: 1::0.0.0.2", "Destination Identifier value: 3::0.0.0.4", "BFD Discriminator value: 5",
		"unknown value: type 40000, hex cd")
}

func TestTracerouteTLVsAreExplained(t *testing.T) {
	s := newScript(t)
	router := netip.MustParseAddr("192.0.2.7")
	segment := lspping.PrefixSID{Prefix: netip.PrefixFrom(router, 32), IGP: lspping.ISIS}
	s.request(lspping.FECStack{segment}, lspping.BFDReversePath(someFEC), lspping.Downstream{
		Legacy: true, Interface: lspping.AnyRouter(false), Flags: lspping.WantArrival,
		Multipath: lspping.MaskOf([]netip.Addr{netip.MustParseAddr("127.0.0.33")}),
	})
	s.reply(lspping.SeeDownstream, lspping.Arrival{Interface: lspping.Interface{Index: 3, EgressIndex: 4}, Labels: mpls.Stack{{Label: 101, TTL: 1}}},
		lspping.Downstream{
			MTU: 1500, Interface: lspping.Interface{Router: router, Address: router.Next()}, Result: lspping.Result{Code: lspping.FECChanged, Subcode: 1},
			Labels:    []lspping.DownstreamLabel{{Label: 200, Protocol: lspping.ProtocolOf(segment)}},
			Multipath: lspping.Multipath{Type: lspping.AddressRanges, Information: []byte{127, 0, 0, 1, 127, 0, 0, 9}},
			Changes:   []lspping.FECChange{{Pop: true}, {FEC: someFEC[0], Peer: router}},
		})
	s.expect(Fields, "sr-isis:192.0.2.7/32", "BFD Reverse Path value: ldp:192.0.2.2/32",
		"Downstream Mapping", "router: 224.0.0.2", "want-interface-and-labels", "base address 127.0.0.32, mask 40000000",
		"Interface and Label Stack", "ingress index: 3 egress index: 4", "label 101, class 0, ttl 1",
		"Downstream Detailed Mapping", "interface: 192.0.2.8 mtu: 1500", "label switched with FEC change", "label 200, class 0, protocol isis",
		"127.0.0.1-127.0.0.9", "operation pop", "operation push, fec ldp:192.0.2.2/32, peer 192.0.2.7")
}

func TestEachHopOfATraceHasItsRung(t *testing.T) {
	s := newScript(t)
	for hop := range uint32(2) {
		m := lspping.Message{Type: lspping.Request, Sequence: hop, TLVs: []lspping.TLV{someFEC}}
		request, err := m.Append(nil)
		s.must(err)
		s.add(wiretest.Under(ethernet(hostA, hostB, fmt.Sprintf("8847 000641%02x", hop+1)), wiretest.UDP("192.0.2.1:49152", "127.0.0.1:3503", request)))
		m = m.Answer(lspping.Result{Code: lspping.LabelSwitched}, s.now)
		reply, err := m.Append(nil)
		s.must(err)
		s.route(hostB+host(hop), hostA, lspping.Port, reply)
	}
	s.expectSessions(1, "192.0.2.2", "label TTL 1", "label switched", "label TTL 2", "label switched", "from 192.0.2.3")
}
