package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// This file tests the forms of routers that cannot bootstrap, or predate the RFCs.

const (
	configuredAtA = "bootstrap: none, discriminator: 1001, remote_discriminator: 0x80000001"
	configuredAtB = "bootstrap: none, discriminator: 0x80000001, remote_discriminator: 1001"
	routedEgress  = "{name: p, fec: '" + ldpFEC + "', in: {label: 100}, monitor: {interval: 10ms, return_address: " + addrA + ", " + configuredAtB + "}}"
	rsvpFEC       = "rsvp:endpoint=192.0.2.2,tunnel=7,ext=192.0.2.1,sender=192.0.2.1,lsp=1"
)

func TestConfiguredDiscriminatorsWithRoutedReturn(t *testing.T) {
	w := newWorld(t, 1)
	sent := w.record()
	a, b := w.pair(setup{paths: []string{ingressPath(configuredAtA)}, stored: true}, setup{paths: []string{routedEgress}, stored: true})
	w.run(3 * time.Second)
	w.expectHealthy(a, b)
	first := func(n *simNode) packet {
		return (*sent)[slices.IndexFunc(*sent, func(p packet) bool { return p.from.Addr() == n.address })]
	}
	if p := first(a); !matches(p.Data, "00064fff 45c00034 00004000 0111xxxx c0000201 7fxxxxxx xxxx0ec8 0020xxxx 2040 0318 000003e9 80000001"+slowTimes) {
		t.Errorf("the ingress starts with %x", p.Data)
	}
	if p := first(b); p.Peer.String() != addrA+":4784" || !matches(p.Data, "20xx 0318 80000001 000003e9"+slowTimes) || b.session().Role != egress {
		t.Errorf("the egress starts with %x to %v", p.Data, p.Peer)
	}

	a, b = a.handOver(time.Second), b.handOver(time.Second)
	w.run(3 * time.Second)
	if w.expectHealthy(a, b); a.session().Downs+b.session().Downs != 0 {
		t.Error("a planned restart took it Down")
	}
	w.carry = cutToward(b)
	w.run(100 * ms)
	if !a.session().SignalFail || !b.session().SignalFail {
		t.Errorf("after a cut:%s", brief(a.session(), b.session()))
	}
	w.run(10 * time.Second)
	w.carry = deliver
	w.run(3 * time.Second)
	w.expectHealthy(a, b)
}

func TestConfiguredDiscriminatorsWithLabelledReturn(t *testing.T) {
	back := strings.Replace(egressTP, "}}", "}, monitor: {interval: 10ms, "+configuredAtB+"}}", 1)
	for _, atA := range []setup{paths(ingressTP(configuredAtA)), paths(ingressPath(configuredAtA), "{name: q, fec: 'ldp:192.0.2.1/32', in: {label: 101}}")} {
		w := newWorld(t, 1)
		a, b := w.pair(atA, paths(back))
		w.run(3 * time.Second)
		w.expectHealthy(a, b)
	}
}

func TestWrongConfiguredDiscriminatorIsNamed(t *testing.T) {
	w := newWorld(t, 1)
	_, b := w.pair(paths(ingressPath(configuredAtA)).with("discriminator: 1001", "discriminator: 1002"), paths(routedEgress))
	w.run(7 * time.Second)
	if s := b.session(); !s.Alarm || s.State != bfd.Down || !strings.Contains(s.Reason, "My Discriminator is not 1001") {
		t.Error(brief(s))
	}
}

func TestTwoPathsSwapTheirConfiguredDiscriminators(t *testing.T) {
	two := func(first, second int) (s setup) {
		for i, local := range []int{first, second} {
			s.paths = append(s.paths, lsp(i+1, true, fmt.Sprintf("monitor: {bootstrap: none, discriminator: %d}", local)))
		}
		return s
	}
	w := newWorld(t, 1)
	_, atB := bothEnds(2, "", "bootstrap: none")
	a, b := w.pair(two(1, 2), atB)
	w.run(3 * time.Second)
	if _, err := a.tryReload(two(2, 1)); err != nil {
		t.Fatal(err)
	}
	w.run(10 * time.Second)
	if w.expectHealthy(a, b); a.on("p1", ingress).Local != 2 || a.on("p2", ingress).Local != 1 {
		t.Error(brief(a.sessions()...))
	}
	if _, err := a.tryReload(two(2, 2)); err == nil || !strings.Contains(err.Error(), `monitor.discriminator: the path "p1" has it too`) {
		t.Error(err)
	}
}

func TestCCOnChannel7(t *testing.T) {
	for _, monitor := range []string{"bootstrap: none", "bootstrap: rfc7759", "bootstrap: draft01, key: 7"} {
		w := newWorld(t, 1)
		atA, atB := bothEnds(1, "", "encap: gach, channel: 0x0007, "+monitor)
		atB.stored = true
		a, b := w.pair(atA, atB)
		w.run(100 * ms)
		b = b.handOver(time.Second)
		sent := w.record()
		w.run(3 * time.Second)
		w.expectHealthy(a, b)
		for _, p := range *sent {
			if channel, _ := channelOf(p.Data); channel != mpls.ChannelEcho && !matches(p.Data[:14], "0006xeff 0000df01 10000007 20xx") {
				t.Fatalf("%s: %v sends %x", monitor, p.from, p.Data)
			}
		}
	}
}

func TestChannel7IsNamedWhereItIsNotConfigured(t *testing.T) {
	w := newWorld(t, 1)
	atA, atB := bothEnds(1, "", "encap: gach, bootstrap: none")
	_, b := w.pair(atA.with("encap: gach", "encap: gach, channel: 7"), atB)
	w.run(5 * time.Second)
	if s := b.session(); s.State != bfd.Down || !strings.Contains(s.Reason, "channel 0x0022") {
		t.Error(brief(s))
	}
}

func TestIPInsideTheGAChIsAnsweredInKind(t *testing.T) {
	for _, monitor := range []string{"bootstrap: none", "bootstrap: rfc5884", "encap: gach"} {
		w := newWorld(t, 1)
		sent := w.record()
		a, b := w.pair(bothEnds(1, "", "channel: ip, reply_mode: control-channel, "+monitor))
		w.run(3 * time.Second)
		w.expectHealthy(a, b)
		for _, p := range *sent {
			if !matches(p.Data[:13], "0006xeff 0000df01 10000021 4x") {
				t.Fatalf("%s: %v sends %x", monitor, p.from, p.Data)
			}
		}
	}
}

func TestEgressFollowsBFDIntoTheGACh(t *testing.T) {
	_, b, r := egressAndRouter(t, paths(strings.Replace(egressTP, staticFEC, ldpFEC, 1)))
	r.ask(ldpStack + disc5884)
	r.labelled(wiretest.Under(gach100+"10000021", r.udp(3784, control(saysInit, uint32(b.session().Local), slowTimes))))
	if last := r.received[len(r.received)-1].Data; b.session().State != bfd.Up || !matches(last[:13], "00065eff 0000df01 10000021 45") {
		t.Errorf("%x", last)
	}
}

func TestNilFECStartsASessionOnThePathOfItsLabel(t *testing.T) {
	const request, popped = "0001 0008 0010 0004 00000000" + disc5884, "{name: q, fec: 'ldp:192.0.2.3/32', in: {label: implicit-null}}"
	second := strings.NewReplacer("q", "r", "2.3", "2.4").Replace(popped)
	for name, tc := range map[string]struct {
		setup
		labels, want string
	}{
		"its own label":          {paths(popped, egressPath), label100, "p"},
		"the only null label":    {paths(popped, egressPath), "000001ff", "q"},
		"a null label of two":    {paths(popped, second), "000001ff", ""},
		"outside of accept.from": {setup{accept: "from: [198.51.100.0/24]"}, label100, ""},
	} {
		_, b, r := egressAndRouter(t, tc.setup)
		r.labelled(wiretest.Under(tc.labels, r.udp(3503, echoRequest(2, request))))
		if all := b.sessions(); len(all) != len(tc.want) || tc.want != "" && all[0].Name != tc.want {
			t.Errorf("%s:%s", name, brief(all...))
		}
	}
}

func TestBFDDiscriminatorBesideOtherFunctionsStartsASession(t *testing.T) {
	const onlyFaults = "001b 0004 20000000"
	_, b, r := egressAndRouter(t, setup{})
	for range 2 {
		if reply := r.ask(ldpStack + disc5884 + onlyFaults); !matches(reply[:40], replyWith(2, 3, 1, "001b xxxx 20000000")) || !matches(reply[len(reply)-8:], "000f 0004 xxxxxxxx") {
			t.Fatalf("%x", reply)
		}
	}
	all := b.sessions()
	if len(all) != 2 || all[0].Dialect != oamtlv.RFC5884 {
		t.Fatal(brief(all...))
	}
	r.labelled(wiretest.Under(label100, r.udp(3784, control(saysInit, uint32(all[0].Local), slowTimes))))
	if s := b.sessions()[0]; s.State != bfd.Up {
		t.Error(brief(s))
	}
}

func TestGAChRequestWithoutASourceIsAnsweredWhereThePathNamesThePeer(t *testing.T) {
	const rsvpStack = "0001 0018 0003 0014 c0000202 0000 0007 c0000201 c0000201 0000 0001"
	onLDP := strings.Replace(egressTP, staticFEC, ldpFEC, 1)
	for name, tc := range map[string]struct {
		setup
		stack    string
		sessions int
	}{
		"by its FEC":             {paths(egressTP).with(staticFEC, rsvpFEC), rsvpStack, 1},
		"by remote_mep_id":       {paths(onLDP).with("in:", "remote_mep_id: '0::192.0.2.1::7::1', in:"), ldpStack, 1},
		"not at all":             {paths(onLDP), ldpStack, 0},
		"outside of accept.from": {setup{paths: []string{egressTP}, accept: "from: [198.51.100.0/24]"}.with(staticFEC, rsvpFEC), rsvpStack, 0},
		"only its endpoint inside": {
			setup{paths: []string{egressTP}, accept: "from: [192.0.2.200]"}.with(staticFEC, strings.Replace(rsvpFEC, "2.2,", "2.200,", 1)),
			strings.Replace(rsvpStack, "c0000202", "c00002c8", 1), 0,
		},
	} {
		_, b, r := egressAndRouter(t, tc.setup)
		r.labelled(wiretest.Under(gach100+"10000025", echoRequest(4, tc.stack+rfc7759("32800000", ""))))
		answered := slices.ContainsFunc(r.received, func(p packet) bool { return matches(p.Data[8:20], "10000025 0001 0000 02 04 03 01") })
		if len(b.sessions()) != tc.sessions || answered != (tc.sessions > 0) {
			t.Errorf("%s: answered %v, drops %v", name, answered, b.Drops.Snapshot())
		}
	}
}

func TestFarEndsSetThePortTheFormAndTheTTLForOneRouter(t *testing.T) {
	const needs = "far_ends: [{address: 192.0.2.0/24, inner_ttl: 9}, {address: %s, return_port: 3784, echo_form: rfc9570, inner_ttl: 255}]"
	w := newWorld(t, 1)
	sent := w.record()
	a, b := w.pair(setup{paths: []string{ingressPath("")}, top: fmt.Sprintf(needs, addrB)}, setup{paths: []string{egressPath}, top: fmt.Sprintf(needs, addrA)})
	expect := func(ttl string, port uint16) {
		t.Helper()
		w.run(3 * time.Second)
		w.expectHealthy(a, b)
		for _, p := range *sent {
			if p.Protocol == frame.MPLS && !matches(p.Data[4:14], "45c0xxxx 00004000"+ttl+"11") || p.Protocol == frame.RoutedBFD && p.Peer.Port() != port {
				t.Fatalf("%x to %v", p.Data, p.Peer)
			}
		}
	}
	expect("ff", 3784)
	for n, other := range map[*simNode]string{a: addrB, b: addrA} {
		n.setup.top = strings.Replace(n.setup.top, other, "192.0.2.99", 1)
		n.reload()
	}
	w.run(ms)
	*sent = nil
	expect("09", 4784)
}

func TestBindingForAnyLSPIDKeepsItsSessionThroughANewOne(t *testing.T) {
	for _, anyID := range []bool{false, true} {
		_, b, r := egressAndRouter(t, paths(fmt.Sprintf("{name: p, fec: '%s', in: {label: 100, any_lsp_id: %v}}", rsvpFEC, anyID)))
		code := func(tunnel, lsp int) byte {
			return r.ask(fmt.Sprintf("0001 0018 0003 0014 c0000202 0000 %04x c0000201 c0000201 0000 %04x", tunnel, lsp) + disc5884)[6]
		}
		code(7, 1)
		local := r.bringUp(b)
		if (code(7, 2) == 3) != anyID || code(8, 1) != 4 || len(b.sessions()) != 1 || uint32(b.session().Local) != local || b.session().State != bfd.Up {
			t.Errorf("any_lsp_id %v:%s", anyID, brief(b.sessions()...))
		}
	}
}

func TestStrangerCannotBringUpConfiguredDiscriminators(t *testing.T) {
	for source, want := range map[string]bfd.State{addrB: bfd.Up, "198.51.100.9": bfd.Up, "203.0.113.9": bfd.Down} {
		w := newWorld(t, 1)
		a := w.start(addrA, setup{paths: []string{ingressPath(configuredAtA)}, accept: "from: [198.51.100.0/24]"})
		w.run(ms)
		w.router(source).send(addrA+":4784", frame.RoutedBFD, control(saysInit, 1001, slowTimes))
		w.run(time.Second)
		if s := a.session(); s.State != want || want == bfd.Down && !strings.Contains(s.Reason, "accept.from") {
			t.Errorf("from %s:%s", source, brief(s))
		}
	}
}

func TestChannel7LeavesTheFarEndsCVAlone(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(lsp(1, true, "")), paths(lsp(1, false, "monitor: {cv: true}")))
	w.run(3 * time.Second)
	a.reload("[100]}, ", "[100]}, monitor: {channel: 0x0007}")
	w.run(5 * time.Second)
	if w.expectHealthy(a, b); len(b.sessions()) != 2 || b.on("p1", ingress).Downs != 0 {
		t.Error(brief(b.sessions()...))
	}
}
