package sim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/oamtlv"
)

// An oldEgress knows only RFC 5884, and has the habits that its fields give.
type oldEgress struct {
	*router
	onTLV27    string // "ignore", "drop", or a return code in hexadecimal
	code       string // its answer to a request that it understands; none if empty
	sayDisc    bool
	waitForBFD bool
	replyDelay time.Duration
	bfdPort    int

	ingress  uint32
	state    string
	requests []packet
}

func (e *oldEgress) start(w *world) *oldEgress {
	e.router, e.state = w.router(addrB), saysDown
	e.onPacket = func(p packet) {
		udp := p.Data[4+4*(p.Data[4]&0xf):]
		if binary.BigEndian.Uint16(udp[2:]) == 3503 {
			e.requests = append(e.requests, p)
			e.answer(udp[8:])
			return
		}
		if packet := udp[8:]; binary.BigEndian.Uint32(packet[8:]) == 0x80000001 {
			e.state = [...]string{saysDown, saysInit, saysUp, saysUp}[packet[1]>>6]
			e.speak()
		}
	}
	return e
}

// speak answers packet for packet, and asks for them once a second.
func (e *oldEgress) speak() {
	e.send(fmt.Sprint(addrA, ":", e.bfdPort), frame.RoutedBFD, control(e.state, e.ingress, "000f4240 000f4240 00000000"))
}

func (e *oldEgress) answer(request []byte) {
	reply := func(code, tlvs string) {
		message := wiretest.Hex(fmt.Sprintf("0001 0000 0202 %s 00 %x 00000000 00000000 %s", code, request[8:24], tlvs))
		elsewhere := &router{world: e.world, address: netip.MustParseAddr("198.51.100.2")}
		e.world.after(e.replyDelay, func() { elsewhere.send(addrA+":3503", frame.RoutedEcho, message) })
	}
	tlvs := request[32+16:] // after the FEC stack
	if len(tlvs) > 8 && e.onTLV27 != "ignore" {
		if e.onTLV27 != "drop" {
			reply(e.onTLV27, "")
		}
		return
	}
	if e.code != "" {
		reply(e.code, map[bool]string{true: disc5884}[e.sayDisc])
	}
	if first := e.ingress == 0; e.code == "" || e.code == "03" {
		if e.ingress = binary.BigEndian.Uint32(tlvs[4:]); first && !e.waitForBFD {
			e.speak()
		}
	}
}

func TestIngressWorksWithEveryHabitOfAnOlderEgress(t *testing.T) {
	for name, tc := range map[string]struct {
		egress oldEgress
		within time.Duration
		why    string
	}{
		"code 2":              {oldEgress{onTLV27: "02", code: "03", sayDisc: true}, 5 * ms, "return code 2"},
		"code 1":              {oldEgress{onTLV27: "01", code: "03", sayDisc: true}, 5 * ms, "return code 1"},
		"ignores TLV 27":      {oldEgress{onTLV27: "ignore", code: "03", sayDisc: true}, 5 * ms, "ignored"},
		"drops TLV 27":        {oldEgress{onTLV27: "drop", code: "03", sayDisc: true}, 1505 * ms, "did not answer"},
		"no discriminator":    {oldEgress{onTLV27: "02", code: "03"}, 5 * ms, "return code 2"},
		"never replies":       {oldEgress{onTLV27: "ignore"}, 5 * ms, "did not answer"},
		"drops and is silent": {oldEgress{onTLV27: "drop"}, 1505 * ms, "did not answer"},
		"BFD overtakes":       {oldEgress{onTLV27: "ignore", code: "03", sayDisc: true, replyDelay: 300 * ms}, 5 * ms, "ignored"},
		"waits for our BFD":   {oldEgress{onTLV27: "02", code: "03", sayDisc: true, waitForBFD: true}, 5 * ms, "return code 2"},
	} {
		for _, port := range []int{4784, 3784} {
			w := newWorld(t, 1)
			e := tc.egress
			e.bfdPort = port
			e.start(w)
			a := w.start(addrA, paths(ingressPath("timers: ping, traffic_class: 3")))
			if w.run(tc.within); a.session().State != bfd.Up {
				t.Fatalf("%s: %+v", name, a.session())
			}
			w.run(10 * time.Second)
			asked := len(e.requests)
			w.run(30 * time.Second)
			s := a.session()
			if s.State != bfd.Up || s.Downs != 0 || s.Dialect != oamtlv.RFC5884 || s.Reason != "" || len(e.requests) != asked || a.count(event.FellBack) != 1 {
				t.Fatalf("%s: %d more requests; %+v", name, len(e.requests)-asked, s)
			}
			if text := s.Fallback.String(); !strings.Contains(text, tc.why) || !strings.Contains(text, "timers agreed in LSP Ping") || !strings.Contains(text, "traffic class") {
				t.Errorf("%s: %s", name, text)
			}
		}
	}
}

func TestFallbackKeepsTheKey(t *testing.T) {
	w := newWorld(t, 1)
	(&oldEgress{onTLV27: "02", code: "03", sayDisc: true, bfdPort: 4784}).start(w)
	a := w.start(addrA, setup{keys: key7, paths: []string{ingressPath("key: 7")}})
	w.run(5 * time.Second)
	if s := a.session(); s.State != bfd.Down || !strings.Contains(s.Reason, "not authenticated") || !strings.Contains(s.Fallback.String(), "same key") {
		t.Errorf("%+v", s)
	}
}

func TestExplicitDialectNeverFallsBack(t *testing.T) {
	for _, dialect := range []string{"rfc7759", "draft01"} {
		w := newWorld(t, 1)
		e := (&oldEgress{onTLV27: "02", code: "03"}).start(w)
		a := w.start(addrA, paths(ingressPath("bootstrap: "+dialect)))
		if w.run(time.Minute); e.ingress != 0 || !strings.Contains(a.session().Reason, "does not understand the "+dialect) {
			t.Errorf("%+v", a.session())
		}
	}
}

func TestRequestsMatchTheSpecifications(t *testing.T) {
	const (
		ipv4   = "46c0 xxxx 0000 4000 0111 xxxx c0000201 7fxxxxxx 94040000 0daf 0daf xxxx xxxx"
		udp    = "0001 0001 0102 0000 xxxxxxxx 00000001 f4865700 00000000 00000000 00000000"
		noIP   = "0001 0001 0104 0000 xxxxxxxx 00000001 f4865700 00000000 00000000 00000000"
		ipv6A  = "20010db8 00000000 00000000 00000001"
		timers = "00002710 00002710 00000000"
	)
	for name, tc := range map[string]struct {
		a    setup
		want string
	}{
		"rfc5884": {paths(ingressPath("bootstrap: rfc5884")), "00064fff" + ipv4 + udp + ldpStack + "000f 0004 LOCAL"},
		"auto":    {paths(ingressPath("")), "00064fff" + ipv4 + udp + ldpStack + "000f 0004 LOCAL 001b 0014 80000000 0064 000c 31800000 0065 0004 LOCAL"},
		"rfc7759 on the G-ACh": {
			setup{keys: key7, paths: []string{ingressTP("encap: gach, timers: ping, key: 7, traffic_class: 5")}},
			"00064aff 0000db01 10000025" + noIP + tpStack + "001b 0040 80000000 0064 002c 2e800000 0065 0004 LOCAL 0066 000c" + timers +
				"0067 0004 05070000 0068 0004 a0000000 0190 0008 c0000201 00070001" + sourceA,
		},
		"draft01 on the G-ACh": {
			paths(ingressTP("bootstrap: draft01, encap: gach, timers: ping, integrity: true")),
			"00064eff 0000df01 10000025" + noIP + tpStack + "0010 0034 80000000 0001 002c 3d800000 0001 0004 LOCAL 0002 0010" + timers +
				"03000000 0003 0008 c0000201 00070001" + sourceA,
		},
		"IPv6": {
			setup{node: "address: '2001:db8::1'", paths: []string{ingressPath("bootstrap: rfc5884")}},
			"00064fff 6c000000 0048 0001" + ipv6A + "00000000 00000000 0000ffff 7fxxxxxx 11000502 00450100 0daf 0daf 0040 xxxx" + udp + ldpStack + "000f 0004 LOCAL",
		},
		"IPv6 as in RFC 9570": {
			setup{node: "address: '2001:db8::1', echo_form: rfc9570", paths: []string{ingressPath("bootstrap: rfc5884")}},
			"00064fff 6c000000 0040 1101" + ipv6A + "00000000 00000000 00000000 00000001 0daf 0daf 0040 xxxx" + udp + ldpStack + "000f 0004 LOCAL",
		},
		"pseudowire": {
			paths(strings.NewReplacer(ldpFEC, "pwid:src=192.0.2.2,dst=192.0.2.1,id=42,type=5", "[100]", "[100, 401]").Replace(ingressPath("bootstrap: rfc5884"))),
			"00064eff 00191f01" + ipv4 + udp + "0001 0014 000a 000e c0000201 c0000202 0000002a 00050000 000f 0004 LOCAL",
		},
	} {
		w := newWorld(t, 1)
		r, a := w.router(addrB), w.start(addrA, tc.a)
		w.run(100 * ms)
		if want := strings.ReplaceAll(tc.want, "LOCAL", fmt.Sprintf("%08x", uint32(a.session().Local))); len(r.received) != 1 || !matches(r.received[0].Data, want) {
			t.Errorf("%s: %d packets\n got %x\nwant %s", name, len(r.received), r.received[0].Data, strings.ReplaceAll(want, " ", ""))
		}
	}
}

func TestIngressBFDMatchesRFC5884(t *testing.T) {
	w := newWorld(t, 1)
	e := (&oldEgress{code: "03", bfdPort: 4784}).start(w)
	a := w.start(addrA, paths(ingressPath("bootstrap: rfc5884")))
	w.run(5 * ms)
	request, first := e.received[0].Data, e.received[1].Data
	want := fmt.Sprintf("00064fff 45c0 0034 0000 4000 0111 xxxx c0000201 %x xxxx 0ec8 0020 xxxx 2080 0318 %08x 80000001 %s", request[20:24], uint32(a.session().Local), slowTimes)
	if !matches(first, want) || binary.BigEndian.Uint16(first[24:]) < 49152 {
		t.Errorf("%x", first)
	}
}

func TestIngressBacksOffAndFallsBackOnEverySecondRetry(t *testing.T) {
	w := newWorld(t, 1)
	r := w.router(addrB)
	w.start(addrA, paths(ingressPath("")))
	w.run(30 * time.Second)
	for i, most := range []time.Duration{500 * ms, time.Second, 2 * time.Second, 4 * time.Second, 5 * time.Second, 5 * time.Second} {
		retry := r.received[i+1]
		if gap := retry.at.Sub(r.received[i].at); gap < most*3/4 || gap > most {
			t.Errorf("retry %d came after %v", i+1, gap)
		}
		if short := len(retry.Data) < len(r.received[0].Data); short != (i%2 == 1) {
			t.Errorf("retry %d: %x", i+1, retry.Data)
		}
	}
}

func TestRequestThatCannotBeSentIsExplainedAndIsNoReasonToFallBack(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(ingressPath("")), paths(egressPath))
	ethernet := w.links[netip.MustParseAddrPort(addrA+":0")]
	ethernet.sendErr = link.ErrUnresolved
	if w.run(50 * ms); !strings.Contains(a.session().Reason, "does not answer ARP") {
		t.Error(a.session().Reason)
	}
	ethernet.sendErr = nil
	if w.expectUp(100*ms, a, b); b.events[0].Session.Dialect != oamtlv.RFC7759 {
		t.Errorf("%+v", b.events[0])
	}
}

func TestRequestsToOneNextHopArePaced(t *testing.T) {
	w := newWorld(t, 1)
	r := w.router(addrB)
	w.start(addrA, setup{node: "request_rate: 50", paths: manyIngressPaths(600).paths})
	if w.run(10 * time.Second); len(r.received) < 490 || len(r.received) > 501 {
		t.Errorf("%d requests in 10 s", len(r.received))
	}
}

func TestPeriodicPingMakesADefectOnlyOfAWrongFEC(t *testing.T) {
	w := newWorld(t, 1)
	e := (&oldEgress{code: "03", bfdPort: 4784}).start(w)
	a := w.start(addrA, paths(ingressPath("bootstrap: rfc5884")))
	w.run(time.Second)
	for _, step := range []struct {
		code    string
		defects defect.Set
		period  time.Duration
	}{{"", 0, time.Minute}, {"0a", defect.FECMismatch, time.Minute}, {"", defect.FECMismatch, 5 * time.Second}, {"03", 0, 5 * time.Second}, {"03", 0, time.Minute}} {
		asked := len(e.requests)
		e.code = step.code
		took := w.runUntil(2*time.Minute, func() bool { return len(e.requests) > asked })
		w.run(10 * ms)
		s := a.session()
		if took < step.period*7/10 || took > step.period || s.State != bfd.Up || s.Defects != step.defects || s.LastPing.Answered != (step.code != "") {
			t.Errorf("code %q after %v: %+v", step.code, took, s)
		}
		if last := e.requests[asked].Data; !bytes.HasSuffix(last, binary.BigEndian.AppendUint32(nil, uint32(s.Local))) {
			t.Errorf("no discriminator in %x", last)
		}
	}
	if a.count(event.DefectsChanged) != 2 {
		t.Errorf("%+v", a.events)
	}
}

func TestReplyWithAnotherHandleOrSequenceIsIgnored(t *testing.T) {
	w := newWorld(t, 1)
	r, a := w.router(addrB), w.start(addrA, paths(ingressPath("")))
	w.run(ms)
	handle := binary.BigEndian.Uint32(r.received[0].Data[4+24+8+8:])
	for _, ids := range [][2]uint32{{handle + 1, 1}, {handle, 0}, {handle, 2}} {
		r.send(addrA+":3503", frame.RoutedEcho, wiretest.Hex(fmt.Sprintf("0001 0000 0202 0200 %08x %08x %032x", ids[0], ids[1], 0)))
	}
	if w.run(ms); a.dropped(drop.EchoUnmatched) != 3 || a.session().Dialect != oamtlv.RFC7759 {
		t.Errorf("%v", a.Drops.Snapshot())
	}
}

func TestPingReportsEachRequestAndCreatesNothing(t *testing.T) {
	for _, name := range []string{"auto", "rfc7759 gach"} {
		w, x := newWorld(t, 1), dialects()[name]
		a, b := w.pair(x.a, x.b)
		w.run(time.Second)
		ping, err := a.Agent.StartPing("p", probe.PingOptions{Series: probe.Series{Count: 3, Interval: time.Second, Timeout: 500 * ms}})
		if err != nil {
			t.Fatal(err)
		}
		w.run(1500 * ms)
		if len(b.sessions()) != 1 {
			t.Errorf("%+v", b.sessions())
		}
		w.carry = lose
		w.run(2 * time.Second)
		var got []string
		for p := range ping.Probes {
			got = append(got, fmt.Sprint(p.Sequence, p.Answered, uint8(p.Result.Code), p.From, p.RTT))
		}
		if want := "[1 true 3 192.0.2.2 400µs 2 true 3 192.0.2.2 400µs 3 false 0 invalid IP 0s]"; fmt.Sprint(got) != want {
			t.Errorf("%s: %v", name, got)
		}
	}
}
