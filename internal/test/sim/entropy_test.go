package sim

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

const (
	flowAwareFEC = "pwid:src=192.0.2.1,dst=192.0.2.2,id=42,type=5"
	// The sub-TLVs of ldpFEC, flowAwareFEC, an indicator and an entropy label.
	ldpSub, pwSub, indicatorSub, entropySub = "0001 0005 c0000202 20000000", "000a 000e c0000201 c0000202 0000002a 0005 0000", "0010 0004 00007000", "0021 0004 12345000"
)

// tlvOf wraps sub-TLVs, or a value, in a TLV.
func tlvOf(kind int, parts ...string) string {
	value := strings.Join(parts, " ")
	return fmt.Sprintf("%04x %04x %s ", kind, len(strings.ReplaceAll(value, " ", ""))/2, value)
}

// stacksFrom returns the distinct label stacks that a node has sent, in hexadecimal.
func stacksFrom(address string, sent []packet) (all []string) {
	for _, p := range sent {
		if p.from.Addr().String() == address && p.Protocol == frame.MPLS {
			stack, _, _ := mpls.ParseStack(nil, p.Data)
			all = append(all, fmt.Sprintf("%x", p.Data[:4*len(stack)]))
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func expectOneStack(t *testing.T, stacks []string, want string) {
	t.Helper()
	if len(stacks) != 1 || !matches(wiretest.Hex(stacks[0]), want) {
		t.Errorf("sent under %v, want only %s", stacks, want)
	}
}

func TestAllOfASessionGoesUnderOneEntropyLabel(t *testing.T) {
	const vpn, withEntropy = "vpn:rd=1:1,prefix=10.0.0.0/8", "[100], entropy_label: true"
	for name, c := range map[string]struct {
		a, b setup
		want string
	}{
		"LSP":           {paths(ingressPath("")).with("[100]", withEntropy), paths(egressPath), "00064eff 00007eff xxxxxf00"},
		"implicit null": {paths(ingressPath("")).with("[100]", "[], entropy_label: true"), poppedEgress, "00007eff xxxxxf00"},
		"G-ACh": {
			paths(ingressTP("cv: true, delay: true, loss: {mode: inferred}, traffic_class: 7")).with("[100]", withEntropy), paths(egressTP),
			"00064eff 00007eff xxxxxe00 0000df01",
		},
		"VPN": {
			paths(ingressPath("")).with(ldpFEC, vpn).with("[100]", "[explicit-null, 100], entropy_label: true"), paths(egressPath).with(ldpFEC, vpn),
			"00000eff 00007eff xxxxxe00 00064f01",
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			sent := w.record()
			a, b := w.pair(c.a, c.b)
			w.run(5 * time.Second)
			w.expectHealthy(a, b)
			expectOneStack(t, stacksFrom(addrA, *sent), c.want)
			if got := a.pingOnce("p", probe.PingOptions{}); got.Result.Code != lspping.Egress {
				t.Errorf("%+v", got)
			}
		})
	}
}

// withFlowLabels gives both directions of a pseudowire a flow label.
func withFlowLabels(s setup) setup {
	return s.with("in: {", "in: {flow_label: true, ").with("out: {", "out: {flow_label: true, ")
}

func TestEveryVCCVTypeRunsWithFlowLabels(t *testing.T) {
	// RFC 6391 figures 2 and 4, and RFC 7708 section 4.
	stacks := map[string]string{
		"control-word": "%05xeff xxxxx101", "router-alert": "00001eff %05xeff xxxxx101", "ttl": "%05xe01 xxxxx101", "gal": "%05xeff 0000df01",
	}
	for _, x := range wires("interface") {
		t.Run(fmt.Sprint(x, x.ipv6), func(t *testing.T) {
			w := newWorld(t, 1)
			sent := w.record()
			a, b := x.ends()
			near, _ := w.pair(withFlowLabels(a), withFlowLabels(b))
			w.run(3 * time.Second)
			w.expectHealthy(near)
			expectOneStack(t, stacksFrom(addrA, *sent), fmt.Sprintf(stacks[x.CC], 100))
			expectOneStack(t, stacksFrom(addrB, *sent), fmt.Sprintf(stacks[x.CC], 101))
		})
	}
}

// flowAwareEgress is B, with an LSP under label 100, and pseudowires under 400 and 500. Only the
// first of those has a flow label.
var flowAwareEgress = paths(
	"{name: lsp, fec: '"+ldpFEC+"', in: {label: 100}}",
	"{name: p, fec: '"+flowAwareFEC+"', in: {label: 400, flow_label: true}}",
	"{name: other, fec: 'pwid:src=192.0.2.1,dst=192.0.2.2,id=43,type=5', in: {label: 500}}",
)

func TestEgressValidatesUnderEntropyLabelsAndFlowLabels(t *testing.T) {
	const silence, tunnel = 0, "000640ff 000070ff 12345000 "
	for name, c := range map[string]struct {
		labels        string
		fecs          []string
		code, subcode int
	}{
		"entropy label without its FEC":       {"000640ff 000070ff 12345100", []string{ldpSub}, 3, 1},
		"entropy label with its FEC":          {"000640ff 000070ff 12345100", []string{ldpSub, indicatorSub, entropySub}, 3, 3},
		"no FEC for the indicator":            {"000640ff 000070ff 12345100", []string{ldpSub, entropySub}, 3, 2},
		"entropy label popped upstream":       {"000641ff", []string{ldpSub, indicatorSub, entropySub}, 3, 3},
		"entropy label equal to a pseudowire": {"000640ff 000070ff 001f4100", []string{ldpSub}, 3, 1},
		"wrong label above an entropy label":  {"001f40ff 000070ff 12345100", []string{ldpSub, indicatorSub, entropySub}, 10, 3},
		"indicator at the bottom":             {"000640ff 000071ff", []string{ldpSub}, silence, 0},
		"flow label without its FEC":          {"00190001 12345101", []string{pwSub}, 3, 1},
		"flow label with its FEC":             {"00190001 12345101", []string{pwSub, entropySub}, 3, 2},
		"flow label with a Nil FEC":           {"00190001 12345101", []string{pwSub, "0010 0004 00000000"}, 3, 2},
		"flow label equal to a pseudowire":    {"00190001 001f4101", []string{pwSub}, 3, 1},
		"flow label left out":                 {"00190101", []string{pwSub}, 3, 1},
		"both":                                {tunnel + "00190001 12345101", []string{ldpSub, indicatorSub, entropySub, pwSub, entropySub}, 3, 5},
		"FEC on top is the indicator's":       {"000070ff 12345000 001f4101", []string{indicatorSub, entropySub, pwSub}, 10, 1},
		"pseudowire that is not flow aware":   {"000640ff 001f4101", []string{ldpSub, entropySub}, 3, 2},
		"the flow label's TTL marks no OAM":   {"001900ff 12345101", []string{pwSub}, silence, 0},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			w.start(addrB, flowAwareEgress)
			r := w.router(addrA)
			r.labelled(wiretest.Under(c.labels, r.udp(3503, echoRequest(2, tlvOf(1, c.fecs...)))))
			switch replies := r.at(1000); {
			case c.code == silence && len(replies) == 0:
			case len(replies) != 1 || !matches(replies[0].Data, replyWith(2, c.code, c.subcode, "")):
				t.Errorf("%d replies: %+v", len(replies), replies)
			}
		})
	}
}

func TestFlowLabelIsForeignUnlessItIsConfigured(t *testing.T) {
	w := newWorld(t, 1)
	x := wires("interface", "ttl", "-bfd-udp-")[0]
	a, b := w.pair(withFlowLabels(x.end(addrA, monitors)), x.end(addrB, monitors))
	w.run(3 * time.Second)
	if a.session().State == bfd.Up || b.dropped(drop.ForeignLabel)+b.dropped(drop.NotOAM) == 0 {
		t.Fatal(brief(a.session()))
	}
	b.reload("in: {", "in: {flow_label: true, ")
	w.expectUp(5*time.Second, a, b)
}

func TestTransitAnswersAsRFC8012Section8Says(t *testing.T) {
	const (
		addresses, labels, none = "08 0008 00 7f000000 40000000", "09 0008 00 12345000 80000000", "00000000"
		toB, toNext             = "05dc 01 00 c0000202 c0000202 0000", "05dc 01 %02x c000020c c000020c 0000"
	)
	mapping := func(head string, subs ...string) string {
		all := strings.Join(subs, "")
		return tlvOf(20, head, fmt.Sprintf("%04x", len(wiretest.Hex(all))), all)
	}
	type10 := func(sections ...string) string {
		all := strings.Join(sections, " ")
		return tlvOf(1, fmt.Sprintf("0a %04x 00", len(wiretest.Hex(all))), all)
	}
	all, onward := tlvOf(1, ldpSub, indicatorSub, entropySub), tlvOf(2, "000c8003 00007000 12345100")
	for name, c := range map[string]struct {
		fecs, offer   string
		code, subcode int
		answer        string
	}{
		"type 10":                   {all, type10(addresses, labels, none), 8, 3, mapping(fmt.Sprintf(toNext, 0), onward, type10(addresses, none, none))},
		"type 9":                    {all, tlvOf(1, labels), 8, 3, mapping(fmt.Sprintf(toNext, 8), onward, tlvOf(1, labels))},
		"type 9 of an older sender": {ldpStack, tlvOf(1, labels), 8, 3, mapping(fmt.Sprintf(toNext, 0), onward, tlvOf(1, labels))},
		"type 10 without addresses": {all, type10(none, labels, none), 1, 0, ""},
		"another FEC":               {tlvOf(1, pwSub, indicatorSub, entropySub), "", 4, 3, mapping(fmt.Sprintf(toNext, 0), onward)},
		"another FEC alone":         {tlvOf(1, pwSub), "", 4, 1, mapping(fmt.Sprintf(toNext, 0), onward)},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			w.transit(addrB, ldpFEC, 100, way{200, host(12)})
			r := w.router(addrA)
			r.labelled(wiretest.Under("00064001 00007001 12345100", r.udp(3503, echoRequest(2, c.fecs+mapping(toB, tlvOf(2, "00064103"), c.offer)))))
			if replies := r.at(1000); len(replies) != 1 || !matches(replies[0].Data, replyWith(2, c.code, c.subcode, c.answer)) {
				t.Errorf("%+v", replies)
			}
		})
	}
}

func wayOfLabel(l mpls.Label) int { return hashAt(host(11), fmt.Append(nil, l)) % len(fork) }

// forkOnLabel makes host 11 switch label 100 by the bottom label alone.
func (w *world) forkOnLabel() {
	l := w.links[netip.MustParseAddrPort(host(11)+":0")]
	listen := l.arrive
	l.arrive = func(p packet) {
		listen(p)
		stack, payload, _ := mpls.ParseStack(nil, p.Data)
		if p.Protocol != frame.MPLS || stack[0].TTL <= 1 {
			return
		}
		next := fork[wayOfLabel(stack[len(stack)-1].Label)]
		stack[0].Label, stack[0].TTL = next.label, stack[0].TTL-1
		w.send(packet{Frame: frame.Frame{Data: append(stack.Append(nil), payload...), Protocol: frame.MPLS, Peer: netip.MustParseAddrPort(next.to + ":0")}, from: l.address})
	}
}

// tellsItsLabels answers for host 11 as RFC 8012 section 8.3 says. The request ends in a label mask,
// and the header of no associated labels. A mask of less than 256 labels gets no mapping.
func tellsItsLabels(tlvs []byte) string {
	at := bytes.LastIndex(tlvs, wiretest.Hex("09 0024 00"))
	if at < 0 {
		return "0801"
	}
	offer := tlvs[at+4 : len(tlvs)-4]
	base, answer := mpls.Label(offer[1])<<16|mpls.Label(offer[2])<<8, "0801"
	for i, next := range fork {
		mask := slices.Clone(offer[4:])
		for bit := range 8 * len(mask) {
			if wayOfLabel(base+mpls.Label(bit)) != i {
				mask[bit/8] &^= 0x80 >> (bit % 8)
			}
		}
		answer += fmt.Sprintf(" 0014 0050 05dc 01 08 c000020%x c000020%[1]x 0000 0040 0002 0004 %05x103 0001 0034 0a 0030 00 00000000 09 0024 00 %x %x 00000000",
			12+i, uint32(next.label), offer[:4], mask)
	}
	return answer
}

func TestEachBranchOfARouterThatHashesOnlyTheLabelGetsASession(t *testing.T) {
	const monitor = "multipath: true, verify_interval: 10s"
	lsp := viaTransit(monitor).with("[100]", "[100], entropy_label: true")
	pw := viaTransit("bootstrap: auto, "+monitor).with(ldpFEC, ldpFEC+"+"+flowAwareFEC).with("[100]}", "[100, 400], flow_label: true}, in: {label: 401}, vccv: {}")
	pwEgress := paths(poppedEgress.with("name: p", "name: lsp").paths[0], flowAwareEgress.paths[1]).
		with("flow_label: true}", "flow_label: true}, out: {link: core, next_hop: "+addrA+", labels: [401]}, vccv: {}")
	for name, ends := range map[string][2]setup{"entropy label": {lsp, poppedEgress}, "flow label": {pw, pwEgress}} {
		for _, told := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", told ", told), func(t *testing.T) {
				w := newWorld(t, 1)
				if told {
					w.playTransit(host(11), nil, tellsItsLabels)
				} else {
					delete(w.transit(host(11), ldpFEC, 100, fork...), 100)
				}
				w.forkOnLabel()
				w.transit(host(12), ldpFEC, 200, way{mpls.ImplicitNull, addrB})
				member := w.transit(host(13), ldpFEC, 300, way{mpls.ImplicitNull, addrB})
				a, _ := w.pair(ends[0], ends[1])
				expect := func(d time.Duration, want string) {
					t.Helper()
					w.run(d)
					if strings.ReplaceAll(a.branches(), "init", "down") != want { // the way back still works
						t.Fatalf("%s, want %s%s", a.branches(), want, brief(a.sessions()...))
					}
				}
				expect(3*time.Second, "12 up, 13 up")
				sent := w.record()
				expectTrace(t, a.trace(probe.TraceOptions{Multipath: true}), "11:8 12:8 2:3", "11:8 13:8 2:3")
				asked := slices.DeleteFunc(slices.Clone(*sent), func(p packet) bool { return p.from != a.ethernet() || p.Data[3] != 2 })
				if told != (len(asked) == 2) {
					t.Errorf("%d requests went to the second hop", len(asked))
				}
				delete(member, 300)
				expect(31*ms, "12 up, 13 down")
				expect(10*time.Second, "12 up, 13 down")
				if e := a.last(event.Located); e.Session.Location.Last().From.String() != host(13) {
					t.Errorf("%+v", e)
				}
			})
		}
	}
}

func TestTraceAsksAgainWithoutRFC8012WhereThatIsNotUnderstood(t *testing.T) {
	const (
		toFirst      = "05dc 01 %02x c000020b c000020b 0000 "
		address      = "08 0008 00 7fxxxxxx xxxxxxxx "
		label        = "09 0008 00 000xxxxx xxxxxxxx "
		both, anyFEC = "0001 0020 0a 001c 00 " + address + label + "00000000", "0021 0004 xxxxx000"
	)
	lspLabels, pwLabels := tlvOf(2, "00064003 00007000 xxxxx100"), tlvOf(2, "00064003 00190003 xxxxx100")
	lsp := "{name: p, fec: '" + ldpFEC + "', out: {link: core, next_hop: 192.0.2.11, labels: [100], entropy_label: true}}"
	pw := "{name: p, fec: '" + ldpFEC + "+" + flowAwareFEC + "', vccv: {}, in: {label: 401}, out: {link: core, next_hop: 192.0.2.11, labels: [100, 400], flow_label: true}}"
	for path, want := range map[string][2]string{
		lsp: {
			tlvOf(1, ldpSub, indicatorSub, anyFEC) + tlvOf(20, fmt.Sprintf(toFirst, 0), "0034", lspLabels, both),
			ldpStack + tlvOf(20, fmt.Sprintf(toFirst, 0), "0020", lspLabels, tlvOf(1, address)),
		},
		pw: {
			tlvOf(1, ldpSub, pwSub, anyFEC) + tlvOf(20, fmt.Sprintf(toFirst, 1), "0034", pwLabels, both),
			tlvOf(1, ldpSub, pwSub, "0010 0004 xxxxx000") + tlvOf(20, fmt.Sprintf(toFirst, 1), "0020", pwLabels, tlvOf(1, label)),
		},
	} {
		w := newWorld(t, 1)
		r, asked := w.router(host(11)), 0
		r.onPacket = func(p packet) {
			stack, _, _ := mpls.ParseStack(nil, p.Data)
			request := p.Data[bytes.Index(p.Data, wiretest.Hex("0daf 0daf"))+8:]
			if path == lsp && stack[1].TTL != 1 || !matches(request[32:], want[asked]) {
				t.Errorf("request %d under %v: %x", asked, stack, request[32:])
			}
			r.send(addrA+":3503", frame.RoutedEcho, wiretest.Hex(fmt.Sprintf("0001 0000 02 02 %s %x", []string{"0200", "0301"}[asked], request[8:32])))
			asked++
		}
		expectTrace(t, w.start(addrA, paths(path)).trace(probe.TraceOptions{}), "11:3")
	}
}

// RFC 8029 section 4.4 stops at the label that is switched. Those below it were given by another router.
func TestTraceInTransitIsAnsweredThoughAnInnerLabelEqualsALocalPseudowire(t *testing.T) {
	const switched = "{name: through, fec: '" + ldpFEC + "', transit: true, in: {label: 100}, out: {link: core, next_hop: 192.0.2.12, labels: [200]}}"
	const local = "{name: p, fec: '" + flowAwareFEC + "', vccv: {control_word: false}, in: {label: 400}, out: {link: core, next_hop: 192.0.2.1, labels: [401]}}"
	for name, c := range map[string]struct {
		labels string
		depth  int
	}{
		"inner label":                  {"00064001 001901ff", 2},
		"inner label and control word": {"00064001 001901ff 10000021", 2},
		"flow label":                   {"00064001 001f40ff 00190101 10000021", 3},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			w.start(addrB, paths(switched, local))
			r := w.router(addrA)
			r.labelled(wiretest.Under(c.labels, r.udp(3503, echoRequest(2, ldpStack))))
			if replies := r.at(1000); len(replies) != 1 || !matches(replies[0].Data, replyWith(2, 8, c.depth, "")) {
				t.Errorf("%d replies: %+v", len(replies), replies)
			}
		})
	}
}

func TestFlowLabelsAreTurnedOnAndOffWithNoDown(t *testing.T) {
	w := newWorld(t, 1)
	x := wires("interface", "ttl", "-bfd-udp-")[0]
	a, b := w.pair(x.end(addrA, monitors), x.end(addrB, monitors))
	w.run(3 * time.Second)
	local := b.session().Local
	const in, out = "in: {flow_label: true, ", "out: {flow_label: true, "
	for _, step := range []struct {
		n        *simNode
		old, new string
	}{{b, "in: {", in}, {a, "out: {", out}, {a, out, "out: {"}, {b, in, "in: {"}} {
		next := step.n.setup.with(step.old, step.new)
		if err := step.n.reloadFile(next); err != nil {
			t.Fatal(err)
		}
		w.run(3 * time.Second)
		if s := b.session(); s.Local != local || s.State != bfd.Up || s.Downs+a.session().Downs != 0 {
			t.Fatalf("%s: %s", step.new, brief(a.session(), s))
		}
	}
}
