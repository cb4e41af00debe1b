package sim

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// reheaded gives a packet from wiretest.UDP another TTL, and IPv4 options or an IPv6
// hop-by-hop header.
func reheaded(packet []byte, ttl byte, options string) []byte {
	added := wiretest.Hex(options)
	if packet[0]>>4 == 6 {
		if packet = slices.Insert(packet, 40, added...); len(added) > 0 {
			packet[6] = 0
		}
		packet[7] = ttl
		binary.BigEndian.PutUint16(packet[4:], uint16(len(packet)-40))
		return packet
	}
	packet = slices.Insert(packet, 20, added...)
	packet[0], packet[8], packet[10], packet[11] = 0x45+byte(len(added)/4), ttl, 0, 0
	binary.BigEndian.PutUint16(packet[2:], uint16(len(packet)))
	sum := 0
	for word := range slices.Chunk(packet[:20+len(added)], 2) {
		sum += int(binary.BigEndian.Uint16(word))
	}
	binary.BigEndian.PutUint16(packet[10:], uint16(0xffff-sum%0xffff))
	return packet
}

func TestEgressAnswersRequestsInEveryDeployedForm(t *testing.T) {
	const (
		alert4, alert6, alert6ForMLD = "9404 0000", "1100 0502 0045 0100", "1100 0502 0000 0100"
		from4, from6                 = addrA + ":1000", "[2001:db8::1]:1000"
		to4, to6                     = "127.0.0.1:3503", "[::1]:3503"
		mapped                       = "[::ffff:127.0.0.1]:3503"
		popped                       = "0001 000c 0001 0005 c0000203 20000000"
		nilFEC                       = "0001 0008 0010 0004 00000000"
		pad                          = "0003 0004 01000000"
	)
	for name, tc := range map[string]struct {
		labels, from, to string
		ttl              byte
		options, tlvs    string
		trailer          string
		sessions         int
	}{
		"TTL 64 and no Router Alert":     {label100, from4, to4, 64, "", ldpStack + disc5884, "", 1},
		"no label, from port 3503":       {"", addrA + ":3503", to4, 1, alert4, popped + disc5884, "", 1},
		"the FEC last":                   {"", addrA + ":3503", to4, 1, alert4, disc5884 + pad + popped, "", 1},
		"the FEC in the middle":          {label100, from4, to4, 1, alert4, pad + ldpStack + disc5884, "", 1},
		"a Nil FEC with no label":        {"", from4, to4, 1, alert4, nilFEC, "", 0},
		"a Nil FEC under explicit null":  {"000001ff", from4, to4, 1, alert4, nilFEC, "", 0},
		"bytes after the packet":         {label100, from4, to4, 1, alert4, ldpStack + disc5884, "000f0004 deadbeef", 1},
		"IPv6 as in RFC 4379":            {label100, from6, mapped, 1, alert6ForMLD, ldpStack + disc5884, "", 1},
		"IPv6 as in RFC 8029":            {label100, from6, mapped, 1, alert6, ldpStack + disc5884, "", 1},
		"IPv6 as in RFC 9570":            {label100, from6, to6, 1, "", ldpStack + disc5884, "", 1},
		"IPv6 mapped, with no alert":     {"", from6, mapped, 64, "", popped + disc5884, "", 1},
		"IPv6 to ::1, with an alert too": {"", from6, to6, 1, alert6, popped + disc5884, "", 1},
	} {
		w, b, r := egressAndRouter(t, setup{node: "address6: '2001:db8::2'", paths: []string{egressPath, "{name: q, fec: 'ldp:192.0.2.3/32', in: {label: implicit-null}}"}})
		source, protocol := netip.MustParseAddrPort(tc.from), frame.MPLS
		if tc.labels == "" {
			protocol = map[bool]frame.Protocol{true: frame.IPv4, false: frame.IPv6}[source.Addr().Is4()]
		}
		request := reheaded(wiretest.UDP(tc.from, tc.to, echoRequest(2, tc.tlvs)), tc.ttl, tc.options)
		sent := w.provoke(packet{from: netip.AddrPortFrom(r.address, 0), Frame: frame.Frame{
			Data: slices.Concat(wiretest.Hex(tc.labels), request, wiretest.Hex(tc.trailer)), Protocol: protocol, Peer: b.ethernet(),
		}})
		want := replyWith(2, 3, 1, strings.Repeat("000f 0004 xxxxxxxx", tc.sessions))
		if !slices.ContainsFunc(sent, func(p packet) bool { return p.Peer == source && matches(p.Data, want) }) || len(b.sessions()) != tc.sessions {
			t.Errorf("%s: drops %v, sent %+v", name, b.Drops.Snapshot(), sent)
		}
	}
}

func TestRoundTripIgnoresTheTimestampsOfTheReply(t *testing.T) {
	w := newWorld(t, 1)
	r, a := w.router(addrB), w.start(addrA, paths(strings.Replace(ingressPath(""), ", monitor: {interval: 10ms, }", "", 1)))
	r.onPacket = func(p packet) {
		const handleAt, unixTimes = 4 + 24 + 8 + 8, "41f6d1a0 00012345 41f6d1a9 00054321"
		r.send(addrA+":3503", frame.RoutedEcho, wiretest.Hex(fmt.Sprintf("0001 0000 0202 0300 %x %s", p.Data[handleAt:][:8], unixTimes)))
	}
	ping, err := a.Agent.StartPing("p", probe.PingOptions{Series: probe.Series{Count: 1, Interval: time.Second, Timeout: time.Second}})
	if err != nil {
		t.Fatal(err)
	}
	w.run(2 * time.Second)
	if probe := <-ping.Probes; !probe.Answered || probe.RTT != 2*latency {
		t.Errorf("%+v", probe)
	}
}

func TestIngressOfAnotherMakeSetsThePace(t *testing.T) {
	const withPoll, at50ms = "20e0", "0000c350 0000c350 00000000"
	w, b, r := egressAndRouter(t, setup{accept: "min_interval: 20ms"})
	r.ask(ldpStack + disc5884)
	local := r.bringUp(b)
	if offer := r.received[len(r.received)-1].Data; !matches(offer[12:], "00004e20 00004e20 00000000") {
		t.Errorf("it offers %x", offer)
	}
	r.labelled(wiretest.Under(label100, r.udp(3784, control(withPoll, local, at50ms))))
	if w.run(ms); b.session().TxInterval != 50*ms || b.session().DetectTime != 150*ms {
		t.Errorf("%+v", b.session())
	}
}

// ingressAndEgress starts A toward a router that never replies, and returns that as
// the sender of routed packets.
func ingressAndEgress(t *testing.T, monitor string) (*world, *simNode, neighbour) {
	w := newWorld(t, 1)
	n := neighbour{router: w.router(addrB), from: netip.MustParseAddrPort(addrB + ":49152"), to: netip.MustParseAddrPort(addrA + ":4784"), my: 0x80000001}
	a := w.start(addrA, paths(ingressPath("bootstrap: rfc5884, "+monitor)))
	w.run(ms)
	return w, a, n
}

func TestEgressThatStartsAtOneSecondIsAskedForMore(t *testing.T) {
	const withFinal, upWithPoll = "20d0", "20e0"
	w, a, n := ingressAndEgress(t, "")
	local := uint32(a.session().Local)
	n.send(n.to.String(), frame.RoutedBFD, control(saysInit, local, "000f4240 000f4240 00000000"))
	w.run(ms)
	last := n.received[len(n.received)-1].Data
	if want := fmt.Sprintf("%s 0318 %08x 80000001 %s", upWithPoll, local, fastTimes); !matches(last[len(last)-24:], want) || a.session().TxInterval != time.Second {
		t.Fatalf("%x: %+v", last, a.session())
	}
	n.send(n.to.String(), frame.RoutedBFD, control(withFinal, local, fastTimes))
	if w.run(ms); a.session().TxInterval != 10*ms || a.session().DetectTime != 30*ms {
		t.Errorf("%+v", a.session())
	}
}

func TestSessionOutlivesAnyPeriodOfThePing(t *testing.T) {
	const seconds, never = 300, 1000
	for _, period := range []int{60, 120, never} {
		w, b, r := egressAndRouter(t, setup{})
		first := r.ask(ldpStack + disc5884)
		for second := 2; second <= seconds; second += 2 {
			r.bringUp(b)
			if w.run(2 * time.Second); second%period == 0 && !slices.Equal(r.ask(ldpStack + disc5884)[32:], first[32:]) {
				t.Errorf("every %d s: another discriminator", period)
			}
		}
		if all := b.sessions(); len(all) != 1 || all[0].State != bfd.Up || all[0].Downs != 0 {
			t.Errorf("every %d s: %s", period, brief(all...))
		}
	}
	for interval, pings := range map[string]int{"120s": 2, "'off'": 0} {
		w := newWorld(t, 1)
		e, a := (&oldEgress{code: "03", bfdPort: 4784}).start(w), w.start(addrA, paths(ingressPath("bootstrap: rfc5884, verify_interval: "+interval)))
		if w.run(250 * time.Second); len(e.requests) != 1+pings || a.session().State != bfd.Up || a.session().Downs != 0 {
			t.Errorf("%s: %d requests%s", interval, len(e.requests), brief(a.session()))
		}
	}
}

func TestReturnPacketsMayComeByAnyRoute(t *testing.T) {
	for _, port := range []uint16{4784, 3784} {
		_, a, n := ingressAndEgress(t, "")
		local := a.session().Local
		n.to, n.ttl = netip.AddrPortFrom(n.to.Addr(), port), 7
		n.say(saysDown, local)
		moved, renumbered := n, n
		moved.from, moved.ttl, moved.iface = netip.MustParseAddrPort("198.51.100.7:1024"), 1, "eth1"
		moved.say(saysUp, local)
		a.expectState(bfd.Up)

		renumbered.from, renumbered.my = moved.from, 9
		n.say(saysDown, local)
		renumbered.say(saysDown, local)
		moved.say(saysDown, 0)
		if a.expectState(bfd.Up); a.dropped(drop.ChangedSource) != 2 || a.dropped(drop.NoSession) != 1 {
			t.Errorf("port %d: %v", port, a.Drops.Snapshot())
		}
		moved.say(saysDown, local)
		renumbered.say(saysInit, local)
		if a.expectState(bfd.Up); a.session().Peer.Discriminator != 9 {
			t.Errorf("port %d: %+v", port, a.session())
		}
	}
}

func TestEgressReturnsToPort3784IfTold(t *testing.T) {
	_, _, r := egressAndRouter(t, setup{accept: "return_port: 3784"})
	if r.ask(ldpStack + disc5884); len(r.at(3784)) != 1 || len(r.at(4784)) != 0 {
		t.Errorf("%+v", r.received)
	}
}

func TestBothEndsMayHaveTheSameDiscriminator(t *testing.T) {
	_, a, n := ingressAndEgress(t, "")
	n.my = uint32(a.session().Local)
	n.say(saysInit, a.session().Local)
	a.expectState(bfd.Up)

	_, b, n := peerAndNeighbour(t, oneHop)
	n.my = uint32(b.session().Local)
	n.meet(b)

	// An egress picks the same one again in a world with the same seed.
	_, b, r := egressAndRouter(t, setup{})
	r.ask(ldpStack + disc5884)
	same := uint32(b.session().Local)
	_, b, r = egressAndRouter(t, setup{})
	r.ask(fmt.Sprintf("%s 000f 0004 %08x", ldpStack, same))
	r.labelled(wiretest.Under(label100, r.udp(3784, wiretest.Hex(fmt.Sprintf("%s 0318 %08x %08[2]x %s", saysInit, same, slowTimes)))))
	b.expectState(bfd.Up)
}

func TestBFDMayComeFromAnyPortAndWithBytesAfterIt(t *testing.T) {
	const trailer = "0badf00d"
	for _, port := range []uint16{1024, 49152} {
		_, b, r := egressAndRouter(t, setup{})
		r.ask(ldpStack + disc5884)
		packet := wiretest.UDP(fmt.Sprint(addrA, ":", port), "127.0.0.1:3784", wiretest.Hex(fmt.Sprintf("%x %s", control(saysInit, uint32(b.session().Local), slowTimes), trailer)))
		r.labelled(slices.Concat(wiretest.Hex(label100), packet, wiretest.Hex(trailer)))
		b.expectState(bfd.Up)

		_, b, n := peerAndNeighbour(t, oneHop)
		n.from = netip.AddrPortFrom(n.from.Addr(), port)
		n.meet(b)
	}
}

func TestPeerThatOffersOnlyLSPPingIsToldToHaveNoBFD(t *testing.T) {
	_, err := config.ParseYAML(pseudowire(addrA, "vccv: {peer: {cc: 0x03, cv: 0x02}}, monitor: {}").yaml(addrA))
	if err == nil || !strings.Contains(err.Error(), "BFD: this end has") || !strings.Contains(err.Error(), "the peer has CC [control-word, router-alert] and CV [lsp-ping]") {
		t.Error(err)
	}
}
