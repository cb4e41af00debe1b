package sim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// rfc7759 is TLV 27 for continuity checks from discriminator 0x80000001.
func rfc7759(flags, subs string) string {
	n := len(wiretest.Hex(subs))
	return fmt.Sprintf("001b %04x 80000000 0064 %04x %s 0065 0004 80000001 %s", 20+n, 12+n, flags, subs)
}

func egressAndRouter(t *testing.T, s setup) (*world, *simNode, *router) {
	w := newWorld(t, 1)
	if s.paths == nil {
		s.paths = []string{egressPath}
	}
	return w, w.start(addrB, s), w.router(addrA)
}

// bringUp takes B's newest session Up, with a detection time of 3 s.
func (r *router) bringUp(b *simNode) uint32 {
	r.world.t.Helper()
	local := uint32(b.session().Local)
	if r.labelled(wiretest.Under(label100, r.udp(3784, control(saysInit, local, slowTimes)))); b.session().State != bfd.Up {
		r.world.t.Fatalf("%+v", b.session())
	}
	return local
}

func TestEgressAnswersEachRequestAsSpecified(t *testing.T) {
	const anyDisc = "xxxxxxxx"
	for name, tc := range map[string]struct {
		tlvs          string
		code, subcode int
		reply         string
		sessions      int
	}{
		"plain ping":            {ldpStack, 3, 1, "", 0},
		"Nil FEC alone":         {"0001 0008 0010 0004 00000000", 3, 1, "", 0},
		"Nil FEC and bootstrap": {"0001 0008 0010 0004 00000000" + disc5884, 3, 1, "000f 0004" + anyDisc, 1},
		"unbound FEC":           {"0001 000c 0001 0005 c0000209 20000000" + disc5884, 4, 1, "", 0},
		"no FEC":                {disc5884, 1, 0, "", 0},
		"TLV past the end":      {ldpStack + "000f 0008 80000001", 1, 0, "", 0},
		"zero discriminator":    {ldpStack + "000f 0004 00000000", 1, 0, "", 0},
		"pad to drop":           {ldpStack + "0003 0004 01aabbcc", 3, 1, "", 0},
		"pad to copy":           {"0003 0004 02aabbcc" + ldpStack, 3, 1, "0003 0004 02aabbcc", 0},
		"unknown mandatory":     {ldpStack + disc5884 + "1234 0002 aabb0000", 2, 0, "0009 0008 1234 0002 aabb0000", 0},
		"unknown optional":      {"9234 0002 aabb0000" + disc5884 + ldpStack, 3, 1, "000f 0004" + anyDisc, 1},
		"no function flag":      {ldpStack + "001b 0004 00000000" + disc5884, 3, 1, "000f 0004" + anyDisc, 1},
		"rfc7759 beside 15":     {ldpStack + disc5884 + rfc7759("33800000", ""), 3, 1, "001b 0014 80000000 0064 000c 31800000 0065 0004" + anyDisc, 1},
		"rfc7759, raised": {
			ldpStack + rfc7759("29800000", "0066 000c 00000ce4 00000ce4 00000000"), 3, 1,
			"001b 0024 80000000 0064 001c 29800000 0065 0004" + anyDisc + "0066 000c 00002710 00002710 00000000", 1,
		},
		"rfc7759, twice":         {ldpStack + rfc7759("31800000", "") + rfc7759("51800000", ""), 3, 1, "001b 0014 80000000 0064 000c 31800000 0065 0004" + anyDisc, 1},
		"rfc7759, unknown flags": {ldpStack + "001b 0014 8000f001 0064 000c 31800f01 0065 0004 80000001", 3, 1, "001b 0014 80000000 0064 000c 31800000 0065 0004" + anyDisc, 1},
		"rfc7759, empty PM":      {ldpStack + "001b 001c 80000000 0064 000c 31800000 0065 0004 80000001 00c8 0004 00000000", 3, 1, "001b 0014 80000000 0064 000c 31800000 0065 0004" + anyDisc, 1},
		"rfc7759, G-ACh only":    {ldpStack + rfc7759("32800000", ""), 22, 0, "", 0},
		"rfc7759, version 2":     {ldpStack + rfc7759("51800000", ""), 21, 0, "", 0},
		"rfc7759, no such key":   {ldpStack + rfc7759("35800000", "0067 0004 05090000"), 24, 0, "", 0},
		"rfc7759, no timers":     {ldpStack + rfc7759("21800000", ""), 1, 0, "", 0},
		"rfc7759, loss":          {ldpStack + "001b 0004 10000000", 27, 0, "", 0},
		"rfc7759, odd sub-TLV":   {ldpStack + "001b 0008 80000000 01f4 0000", 2, 0, "0009 000c 001b 0008 80000000 01f4 0000", 0},
		"draft01":                {ldpStack + "0010 0014 80000000 0001 000c 36000000 0001 0004 80000001", 3, 1, "0010 0014 80000000 0001 000c 36000000 0001 0004" + anyDisc, 1},
		"draft01, MEP-ID": {
			ldpStack + "0010 0020 80000000 0001 0018 22000000 0001 0004 80000001 0003 0008 c0000201 00070001", 3, 1,
			"0010 0020 80000000 0001 0018 22000000 0001 0004" + anyDisc + "0003 0008 c0000202 00000000", 1,
		},
		"draft01, fault flag": {ldpStack + "0010 0014 88000000 0001 000c 22000000 0001 0004 80000001", 3, 1,
			"0010 0020 88000000 0001 000c 22000000 0001 0004" + anyDisc + "0004 0008 e0000008 000f4240", 1},
		"draft01, client signal failure": {ldpStack + "0010 0020 88000000 0001 000c 22000000 0001 0004 80000001 0004 0008 10000000 000f4240", 16, 0, "", 0},
		"draft01, echo packets":          {ldpStack + "0010 0028 80000000 0001 0020 20000000 0001 0004 80000001 0002 0010 00002710 00002710 00002710 03000000", 17, 0, "", 0},
	} {
		_, b, r := egressAndRouter(t, setup{})
		if got := r.ask(tc.tlvs); !matches(got, replyWith(2, tc.code, tc.subcode, tc.reply)) || len(b.sessions()) != tc.sessions {
			t.Errorf("%s: %d sessions, reply %x", name, len(b.sessions()), got)
		}
	}
}

func TestEgressSendsItsFirstBFDPacketAtOnceEvenWithoutAReply(t *testing.T) {
	_, b, r := egressAndRouter(t, setup{})
	r.labelled(wiretest.Under(label100, r.udp(3503, echoRequest(1, ldpStack+disc5884))))
	want := fmt.Sprintf("2040 03 18 %08x 80000001 %s", uint32(b.session().Local), slowTimes)
	if got := r.received; len(got) != 1 || got[0].Peer.Port() != 4784 || got[0].from.Port() < 49152 || !matches(got[0].Data, want) {
		t.Fatalf("%+v", got)
	}
}

func TestEgressFollowsReplyModeAndTOS(t *testing.T) {
	_, _, r := egressAndRouter(t, setup{paths: []string{egressTP}})
	request := func(header string, packet []byte) packet {
		t.Helper()
		r.received = nil
		if r.labelled(wiretest.Under(header, packet)); len(r.received) != 1 {
			t.Fatalf("%d replies", len(r.received))
		}
		return r.received[0]
	}
	if p := request(label100, r.udp(3503, echoRequest(2, tpStack+"000a 0004 28000000"))); p.TOS != 0x28 || p.RouterAlert || p.from.Port() != 3503 {
		t.Errorf("mode 2: %+v", p)
	}
	if p := request(label100, r.udp(3503, echoRequest(3, tpStack))); !p.RouterAlert || !matches(p.Data, replyWith(3, 3, 1, "")) {
		t.Errorf("mode 3: %+v", p)
	}
	if p := request(label100, r.udp(3503, echoRequest(9, tpStack))); !matches(p.Data, replyWith(9, 1, 0, "")) {
		t.Errorf("mode 9: %+v", p)
	}
	const ip = "45c0003c 00004000 ff11xxxx c0000202 c0000201 0daf 03e8 0028 xxxx"
	if p := request(label100, r.udp(3503, echoRequest(4, tpStack))); !matches(p.Data, "00065fff"+ip+replyWith(4, 3, 1, "")) {
		t.Errorf("mode 4: %x", p.Data)
	}
	if p := request(gach100+"10000021", r.udp(3503, echoRequest(4, tpStack))); !matches(p.Data, "00065eff 0000df01 10000021"+ip+replyWith(4, 3, 1, "")) {
		t.Errorf("mode 4, IP on the G-ACh: %x", p.Data)
	}
	if p := request(gach100+"10000025", echoRequest(4, ldpStack)); !matches(p.Data, "00065eff 0000df01 10000025"+replyWith(4, 4, 1, "000d 0008 00000000 c0000202")) {
		t.Errorf("mode 4 without IP: %x", p.Data)
	}
}

func TestEgressRunsCCOnTheGAChInTheAgreedClass(t *testing.T) {
	_, b, r := egressAndRouter(t, setup{paths: []string{egressTP}})
	r.labelled(wiretest.Under(gach100+"10000025", echoRequest(4, tpStack+rfc7759("32800000", "0068 0004 40000000"))))
	local := uint32(b.session().Local)
	first := fmt.Sprintf("000654ff 0000d501 10000022 2040 03 18 %08x 80000001 000f4240 000f4240 00000000", local)
	if len(r.received) != 2 || !matches(r.received[0].Data, first) && !matches(r.received[1].Data, first) {
		t.Fatalf("%x", r.received[0].Data)
	}

	// The label stands in for a zero Your Discriminator here, and must be right.
	_, _ = b.add("{name: other, fec: 'ldp:10.0.0.0/8', in: {label: 200}}")
	r.labelled(wiretest.Under("000c80ff 0000d101 10000022", control(saysInit, local, slowTimes)))
	r.labelled(wiretest.Under(label100, r.udp(3784, control(saysInit, local, slowTimes))))
	if b.session().State != bfd.Down || b.dropped(drop.WrongLabel) != 1 || b.dropped(drop.WrongEncap) != 1 {
		t.Fatalf("%v: %+v", b.Drops.Snapshot(), b.session())
	}
	if r.labelled(wiretest.Under(gach100+"10000022", control(saysDown, 0, slowTimes))); b.session().State != bfd.Init {
		t.Fatalf("%+v", b.session())
	}
}

func TestEgressStaysSilentWhereItMust(t *testing.T) {
	request := echoRequest(2, ldpStack+disc5884)
	from := func(source string) []byte {
		return wiretest.Under(label100, wiretest.UDP(source, "127.0.0.1:3503", request))
	}
	onlyIfExpired := bytes.Clone(request)
	onlyIfExpired[3] |= 2
	r := newWorld(t, 1).router(addrA)
	for name, tc := range map[string]struct {
		accept string
		frame  []byte
		reason drop.Reason
	}{
		"stranger":         {"from: [198.51.100.0/24]", from(addrA + ":1000"), drop.SourceNotAccepted},
		"no key":           {"require_auth: true", from(addrA + ":1000"), drop.AuthRequired},
		"too many packets": {"max_packet_rate: 199", from(addrA + ":1000"), drop.PacketRateLimit},
		"loopback source":  {"", from("127.0.0.1:53"), drop.EchoNoReturn},
		"transit":          {"", wiretest.Under("003e71ff", r.udp(3503, request)), drop.ForeignLabel},
		"customer's ping":  {"", wiretest.Under(label100, wiretest.UDP(addrA+":1000", "10.0.0.1:3503", request)), drop.NotOAM},
		"T flag":           {"", wiretest.Under(label100, r.udp(3503, onlyIfExpired)), drop.EchoTTL},
		"no way back":      {"", wiretest.Under(label100, r.udp(3503, echoRequest(4, ldpStack+disc5884))), drop.EchoNoReturn},
		"no IP for mode 2": {"", wiretest.Under(gach100+"10000025", echoRequest(2, ldpStack+sourceA+disc5884)), drop.EchoNoReturn},
		"for another node": {"", wiretest.Under(label100, r.udp(3503, echoRequest(2, ldpStack+"000e 0008 00000000 c0000209"))), drop.EchoOtherNode},
		"half a header":    {"", wiretest.Under(label100, r.udp(3503, request[:31])), drop.EchoMalformed},
	} {
		w, b, r := egressAndRouter(t, setup{accept: tc.accept})
		sent := w.record()
		if r.labelled(tc.frame); len(*sent) != 1 || len(b.events) != 0 || b.dropped(tc.reason) != 1 {
			t.Errorf("%s: %d packets, drops %v", name, len(*sent), b.Drops.Snapshot())
		}
	}
}

func TestUnknownLabelIsReportedWhereItsTTLExpires(t *testing.T) {
	_, _, r := egressAndRouter(t, setup{})
	if r.labelled(wiretest.Under("003e7101", r.udp(3503, echoRequest(2, ldpStack)))); len(r.received) != 1 || !matches(r.received[0].Data, replyWith(2, 11, 1, "")) {
		t.Fatalf("%+v", r.received)
	}
}

func TestRepeatedRequestChangesNothing(t *testing.T) {
	for _, tlv := range []string{disc5884, rfc7759("29800000", "0066 000c 00004e20 00004e20 00000000")} {
		_, b, r := egressAndRouter(t, setup{})
		first := r.ask(ldpStack + tlv)
		if again := r.ask(ldpStack + tlv); !bytes.Equal(again[32:], first[32:]) || len(r.received) != 1 {
			t.Errorf("before Up: %x, then %x", first, again)
		}
		r.bringUp(b)
		before, events := b.session(), len(b.events)
		r.ask(ldpStack + tlv)
		r.ask(ldpStack + disc5884)
		if after := b.session(); len(b.sessions()) != 1 || len(b.events) != events || after.Status != before.Status || after.Dialect != before.Dialect {
			t.Errorf("%+v became %+v", before, after)
		}
	}
}

func TestRequestCannotWeakenASessionOrTouchAnotherSources(t *testing.T) {
	w, b, r := egressAndRouter(t, setup{keys: key7 + ", {id: 8, type: simple, secret: weak}"})
	r.ask(ldpStack + rfc7759("35800000", "0067 0004 05070000"))
	before := b.session()
	for _, weaker := range []string{rfc7759("31800000", ""), rfc7759("35800000", ""), rfc7759("35800000", "0067 0004 01080000")} {
		if got := r.ask(ldpStack + weaker); !matches(got, replyWith(2, 23, 0, "")) {
			t.Errorf("%s: %x", weaker, got)
		}
	}
	r.ask(ldpStack + disc5884)
	w.router("192.0.2.9").ask(ldpStack + rfc7759("31800000", ""))
	all := b.sessions()
	if len(all) != 2 || all[1].Local != before.Local || all[1].Agreed.Auth != "key 7 (meticulous-keyed-sha1)" || all[0].Agreed.Auth != "none" {
		t.Errorf("%+v", all)
	}
}

func TestEgressSessionExpiresUnlessItIsUp(t *testing.T) {
	w, b, r := egressAndRouter(t, setup{accept: "expire: 10s, max_sessions: 1"})
	r.ask(ldpStack + disc5884)
	if w.run(10*time.Second - 5*ms); len(b.sessions()) != 1 {
		t.Fatal("it expired early")
	}
	if w.run(10 * ms); len(b.sessions()) != 0 {
		t.Fatal("it did not expire")
	}

	r.ask(ldpStack + disc5884) // which also shows that its room was given back
	for range 100 {            // with no more pings
		r.bringUp(b)
		w.run(2 * time.Second)
	}
	r.received = nil
	w.run(10 * time.Second)
	if last := r.received[len(r.received)-1].Data; len(b.sessions()) != 1 || binary.BigEndian.Uint32(last[8:]) != 0x80000001 {
		t.Fatalf("after a timeout it sends %x", last)
	}
	if w.run(2 * time.Second); len(b.sessions()) != 0 {
		t.Fatal("it stayed Down for ever")
	}
}

func TestBothWaysOfRFC7726RemoveTheSession(t *testing.T) {
	const downForAdmin = "2740"
	for _, says := range []string{saysAdminDown, downForAdmin} {
		_, b, r := egressAndRouter(t, setup{})
		r.ask(ldpStack + disc5884)
		// Before it is Up, this is only a peer that has just been enabled.
		r.labelled(wiretest.Under(label100, r.udp(3784, control(downForAdmin, uint32(b.session().Local), slowTimes))))
		local := r.bringUp(b)
		b.events = nil
		if r.labelled(wiretest.Under(label100, r.udp(3784, control(says, local, slowTimes)))); len(b.events) != 1 || b.events[0].Kind != event.Removed {
			t.Errorf("%s: %+v", says, b.events)
		}
	}
}

func TestLimitsHoldForEachSourceAndForTheNode(t *testing.T) {
	for accept, reason := range map[string]drop.Reason{
		"max_sessions: 3, max_sessions_per_source: 2":           drop.SessionLimit,
		"max_packet_rate: 600, max_packet_rate_per_source: 400": drop.PacketRateLimit,
	} {
		w, b, r := egressAndRouter(t, setup{accept: accept})
		var got []bool
		for _, r := range []*router{r, w.router("192.0.2.9")} {
			for d := range 3 {
				got = append(got, r.ask(fmt.Sprintf("%s 000f 0004 %08x", ldpStack, d+1)) != nil)
			}
		}
		if fmt.Sprint(got) != "[true true false true false false]" || b.dropped(reason) != 3 {
			t.Errorf("%s: %v, %v", accept, got, b.Drops.Snapshot())
		}
	}
}

func TestFloodFromOneSourceLeavesRoomForAnother(t *testing.T) {
	w, b, r := egressAndRouter(t, setup{accept: "request_rate: 10"})
	for _, flooder := range []*router{w.router("192.0.2.9"), w.router("198.51.100.1")} {
		for range 500 {
			flooder.send(addrB+":0", frame.MPLS, wiretest.Under(label100, flooder.udp(3503, echoRequest(2, ldpStack))))
		}
	}
	if w.run(ms); r.ask(ldpStack+disc5884) == nil || b.dropped(drop.EchoRate) != 490+400 {
		t.Errorf("%v", b.Drops.Snapshot())
	}
}

func TestSourceAndDiscriminatorAreFixedOnlyWhileUp(t *testing.T) {
	w, b, r := egressAndRouter(t, setup{})
	r.ask(ldpStack + disc5884)
	moved := w.router("198.51.100.7")
	local := moved.bringUp(b) // found by its discriminator, whatever the source

	otherDisc := control(saysDown, local, slowTimes)
	otherDisc[7]++
	r.labelled(wiretest.Under(label100, r.udp(3784, control(saysDown, local, slowTimes))))
	moved.labelled(wiretest.Under(label100, moved.udp(3784, otherDisc)))
	moved.labelled(wiretest.Under(label100, moved.udp(3784, control(saysDown, 0, slowTimes))))
	if b.session().State != bfd.Up || b.dropped(drop.ChangedSource) != 2 || b.dropped(drop.NoSession) != 1 {
		t.Errorf("%v: %+v", b.Drops.Snapshot(), b.session())
	}
}
