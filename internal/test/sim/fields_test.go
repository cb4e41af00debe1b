package sim

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

// These tests back the table of fields in docs/conformance.md.

// tuple returns a TLV or a sub-TLV in hexadecimal.
func tuple(typ int, value string) string {
	return fmt.Sprintf(" %04x %04x %s ", typ, len(wiretest.Hex(value)), value)
}

func TestFirstUnsupportedThingInTheRequestDecidesTheCode(t *testing.T) {
	const (
		discriminator = "0065 0004 80000001"
		echo          = "0066 000c 000186a0 000186a0 000186a0"
		unknownKey    = "0067 0004 05090000"
		loss          = "00c9 0010 70000000 00000064 0000000a ffffffff"
		unstampedLoss = "00c9 0010 10000000 00000064 0000000a ffffffff"
		longRefresh   = "012c 0004 a0000015"

		draftEcho    = "0002 0010 000186a0 000186a0 000186a0 03000000"
		draftKey     = "0004 0004 05090000"
		draftLoss    = "0002 000c 00000000 000186a0 ffffffff"
		draftLossV1  = "0002 000c 20000000 000186a0 ffffffff"
		draftDelayV1 = "0003 000c 20000000 000f4240 00000000"
		draftCSF     = "0004 0008 10000000 000f4240"
	)
	version2, dyadic := tuple(100, "52800000"+discriminator), tuple(200, "10000000"+loss)
	rfc := func(flags string) func(string) string {
		return func(subs string) string { return tuple(27, flags+subs) }
	}
	draft := func(flags string) func(string) string {
		return func(subs string) string { return tuple(16, flags+subs) }
	}
	draftBFD := func(subs string) string { return tuple(1, "20000000 0001 0004 80000001"+subs) }

	// Each request is sent with x before y, and with y before x.
	for name, c := range map[string]struct {
		request        func(subs string) string
		x, y           string
		xFirst, yFirst int
	}{
		"dyadic mode and version":  {rfc("90000000"), dyadic, version2, 29, 21},
		"timestamp and version":    {rfc("90000000"), tuple(200, "00000000"+unstampedLoss), version2, 25, 21},
		"refresh and version":      {rfc("a0000000"), longRefresh, version2, 32, 21},
		"refresh and dyadic mode":  {rfc("30000000"), longRefresh, dyadic, 32, 29},
		"dyadic mode and key":      {rfc("90000000"), dyadic, tuple(100, "36800000"+discriminator+unknownKey), 29, 24},
		"malformed wherever it is": {rfc("90000000"), dyadic, tuple(100, "32800000"), 1, 1},
		"key and Echo": {func(subs string) string {
			return tuple(27, "80000000"+tuple(100, "26800000"+discriminator+subs))
		}, unknownKey, echo, 24, 22},
		"draft, loss and Echo":   {draft("a0000000"), draftLossV1, draftBFD(draftEcho), 16, 17},
		"draft, delay and Echo":  {draft("b0000000" + draftLoss), draftDelayV1, draftBFD(draftEcho), 16, 17},
		"draft, faults and Echo": {draft("88000000"), draftCSF, draftBFD(draftEcho), 16, 17},
		"draft, key and Echo":    {func(subs string) string { return tuple(16, "80000000"+draftBFD(subs)) }, draftKey, draftEcho, 16, 17},
	} {
		for subs, want := range map[string]int{c.x + c.y: c.xFirst, c.y + c.x: c.yFirst} {
			_, b, r := egressAndRouter(t, setup{paths: []string{egressTP}})
			if got := r.ask(tpStack + c.request(subs)); !matches(got, replyWith(2, want, 0, "")) || len(b.sessions()) != 0 {
				t.Errorf("%s: %s got %x, want code %d", name, subs, got, want)
			}
		}
	}
}

const ownClasses = "encap: gach, traffic_class: 6, loss: {traffic_class: 5}, delay: {traffic_class: 3}, fault: {traffic_class: 2}"

func TestRequestCarriesTheClassOfEachFunctionThatHasAField(t *testing.T) {
	for dialect, want := range map[string][]string{
		"draft01": {
			"0001 xxxx 3a000000",
			"0002 000c 00000005 000186a0 ffffffff",
			"0003 000c 00000003 000f4240 00000000",
			"0004 0008 e000000a 000f4240",
		},
		"rfc7759": {
			"0068 0004 c0000000 00c8 002c 20000000" +
				"00c9 0010 70000000 00000064 0000000a ffffffff" +
				"00ca 0010 70000000 000003e8 0000000a 00000000" +
				"012c 000c e0000001 0068 0004 40000000",
		},
	} {
		w := newWorld(t, 1)
		r := w.router(addrB)
		w.start(addrA, paths(ingressTP(ownClasses+", bootstrap: "+dialect)))
		w.run(ms)
		for _, part := range want {
			if !containsPattern(r.received[0].Data, part) {
				t.Errorf("%s: no %s in %x", dialect, part, r.received[0].Data)
			}
		}
	}
}

// classesSent returns the classes in the top label of each kind of message that a node sent.
// It fails the test if the DS field of a measurement names another class.
func classesSent(n *simNode, all []packet) map[string][]byte {
	names := map[mpls.Channel]string{
		mpls.ChannelCC: "cc", mpls.ChannelFault: "fault", mpls.ChannelDelay: "delay", mpls.ChannelInferredLoss: "loss", mpls.ChannelDirectLoss: "loss",
	}
	classes := map[string][]byte{}
	for _, p := range all {
		channel, message := channelOf(p.Data)
		kind, class := names[channel], p.Data[2]>>1&7
		if kind == "" || p.from != n.ethernet() {
			continue
		}
		if kind == "loss" || kind == "delay" {
			const flagR, flagT = 0x08, 0x04
			if message[0]&flagT == 0 || message[11]&0x3f != class<<3 {
				n.world.t.Fatalf("%v sent %x", n.address, p.Data)
			}
			if message[0]&flagR != 0 {
				kind += " response"
			}
		}
		if !slices.Contains(classes[kind], class) {
			classes[kind] = append(classes[kind], class)
		}
	}
	return classes
}

func TestEachFunctionIsSentInItsOwnClass(t *testing.T) {
	// RFC 7759 cannot tell the egress a class for its own queries, so they have that of BFD.
	for signalling, egress := range map[string]struct{ loss, delay byte }{"draft01": {5, 3}, "none": {5, 3}, "rfc7759": {6, 6}} {
		w := newWorld(t, 1)
		sent := w.record()
		a, b := w.pair(bothEnds(1, "", ownClasses+", bootstrap: "+signalling))
		w.run(3 * time.Second)
		w.expectHealthy(a, b)
		if s := a.session(); s.Agreed.Loss.Class != 5 || s.Agreed.Delay.Class != 3 || *s.Agreed.Fault.Class != 2 || s.Loss.Loss.Intervals == 0 || s.Delay.Delay.Samples == 0 {
			t.Errorf("%s: %+v, %+v", signalling, s.Loss, s.Delay)
		}
		for _, n := range []*simNode{a, b} {
			if _, err := n.setLocked("p1", true); err != nil {
				t.Fatal(err)
			}
		}
		w.run(ms)
		for n, want := range map[*simNode]map[string][]byte{
			a: {"cc": {6}, "fault": {2}, "loss": {5}, "delay": {3}, "loss response": {egress.loss}, "delay response": {egress.delay}},
			b: {"cc": {6}, "fault": {2}, "loss": {egress.loss}, "delay": {egress.delay}, "loss response": {5}, "delay response": {3}},
		} {
			if got := classesSent(n, *sent); !maps.EqualFunc(got, want, slices.Equal) {
				t.Errorf("%s: %v sent in %v, want %v", signalling, n.address, got, want)
			}
		}
	}
}

func TestClassOfAMeasurementChangesWithNoDown(t *testing.T) {
	for _, dialect := range []string{"draft01", "rfc7759"} {
		w := newWorld(t, 1)
		a, b := w.pair(bothEnds(1, "", ownClasses+", bootstrap: "+dialect))
		w.run(2 * time.Second)
		a.reload("traffic_class: 5", "traffic_class: 1", "traffic_class: 3", "traffic_class: 4")
		w.run(time.Second)
		sent := w.record()
		w.run(2 * time.Second)
		got := classesSent(a, *sent)
		if !slices.Equal(got["loss"], []byte{1}) || !slices.Equal(got["delay"], []byte{4}) || a.session().Downs != 0 {
			t.Errorf("%s: %v%s", dialect, got, brief(a.session()))
		}
		w.expectHealthy(a, b)
	}
}

func TestDirectLossCountsOneClassIfItIsGivenOne(t *testing.T) {
	w := newWorld(t, 1)
	sent := w.record()
	a, _ := w.pair(bothEnds(1, "", "encap: gach, loss: {mode: direct, traffic_class: 5}"))
	w.run(time.Second)
	if got := classesSent(a, *sent); !slices.Equal(got["loss"], []byte{5}) {
		t.Error(got)
	}
}

// askWithoutBFD has a new egress run what a request asks for, and returns what it sends in one second.
func askWithoutBFD(t *testing.T, request string, channel mpls.Channel) (reply []byte, messages []packet) {
	w, b, r := egressAndRouter(t, setup{paths: []string{egressTP}})
	sent := w.record()
	reply = r.ask(tpStack + request)
	w.run(998 * ms)
	return reply, sentOn(channel, b, *sent)
}

func TestEgressQueriesAsEachFieldOfTheLossSubTLVSays(t *testing.T) {
	const testMessage = 2 // its control code asks for no response
	for _, c := range []struct {
		fields         string // OTF, T and B; the interval; the test interval
		start          string // of each message (RFC 6374 section 3.1)
		queries, tests int
	}{
		{"70000000 00000064 0000000a", "04 xx 0034 83", 10, 99},
		{"50000000 000000c8 00000032", "04 xx 0034 82", 5, 19},
		{"60000000 00000064 0000000a", "00 xx 0034 83", 10, 99},
		{"78000000 00000064 0000000a", "04 xx 0034 c3", 10, 99},
	} {
		_, messages := askWithoutBFD(t, tuple(27, "10000000"+tuple(200, "00000000"+tuple(201, c.fields+"ffffffff"))), mpls.ChannelInferredLoss)
		tests := 0
		for _, m := range messages {
			if !matches(m.Data[:5], c.start) {
				t.Fatalf("%s: it sent %x", c.fields, m.Data)
			}
			if m.Data[1] == testMessage {
				tests++
			}
		}
		if tests != c.tests || len(messages)-tests != c.queries {
			t.Errorf("%s: %d queries and %d test messages", c.fields, len(messages)-tests, tests)
		}
	}
}

func TestEgressStampsDelayQueriesInTheFormatThatWasAsked(t *testing.T) {
	for word, format := range map[string]byte{"50000000": 2, "70000000": 3} {
		_, queries := askWithoutBFD(t, tuple(27, "08000000"+tuple(200, "00000000"+tuple(202, word+"000003e8 0000000a 00000000"))), mpls.ChannelDelay)
		if len(queries) != 1 || queries[0].Data[4]>>4 != format {
			t.Errorf("%s: %v", word, queries)
		}
	}
}

func TestFlagsOfTheFaultSubTLVSayWhichMessagesAreSentAndHeeded(t *testing.T) {
	const ais, ldi = "10 01 00 01 00", "10 01 02 01 00"
	rfc := func(word string) string {
		return tuple(27, "a0000000 0064 000c 32800000 0065 0004 80000001"+tuple(300, word))
	}
	draft := func(word string) string {
		return tuple(16, "88000000 0001 000c 22000000 0001 0004 80000001"+tuple(4, word+"004c4b40"))
	}
	for _, c := range []struct {
		name, request string
		refresh       byte // of the lock report, or zero for none
		clears        bool
		onAIS, onLDI  defect.Set
	}{
		{"E and T", rfc("a0000005"), 5, true, defect.AIS, defect.AIS | defect.LDI},
		{"E", rfc("80000005"), 1, true, defect.AIS, defect.AIS | defect.LDI},
		{"T", rfc("20000005"), 0, false, 0, 0},
		{"draft, A", draft("80000008"), 0, false, defect.AIS, defect.AIS},
		{"draft, A and D", draft("c0000008"), 0, false, defect.AIS, defect.AIS | defect.LDI},
		{"draft, L", draft("20000000"), 5, false, 0, 0},
		{"draft, L and E", draft("20000008"), 5, true, 0, 0},
	} {
		w, b, r := egressAndRouter(t, setup{paths: []string{egressTP}})
		r.ask(tpStack + c.request)
		sent := w.record()
		for _, locked := range []bool{true, false} {
			if _, err := b.setLocked("p", locked); err != nil {
				t.Fatal(err)
			}
			w.run(ms)
		}
		const flagR = 1
		var refresh byte
		var clears bool
		for _, m := range sentOn(mpls.ChannelFault, b, *sent) {
			refresh, clears = m.Data[3], m.Data[2]&flagR != 0
		}
		heeded := func(message string) defect.Set {
			r.labelled(wiretest.Hex(gach100 + "10000058" + message))
			return b.session().Defects & (defect.AIS | defect.LDI)
		}
		if onAIS, onLDI := heeded(ais), heeded(ldi); refresh != c.refresh || clears != c.clears || onAIS != c.onAIS || onLDI != c.onLDI {
			t.Errorf("%s: refresh %d, clears %v, defects %v and %v", c.name, refresh, clears, onAIS.Names(), onLDI.Names())
		}
	}
}

func TestEgressTakesTheDraftsDetectMult(t *testing.T) {
	_, _, r := egressAndRouter(t, setup{})
	r.ask(ldpStack + tuple(16, "80000000"+tuple(1, "21000000 0001 0004 80000001 0002 0010 000186a0 000186a0 00000000 09000000")))
	if got := r.at(4784); len(got) != 1 || got[0].Data[2] != 9 {
		t.Errorf("%v", got)
	}
}

func TestThroughputAloneTakesItsIntervalFromTheLossSubTLV(t *testing.T) {
	const directLoss = "40000000"
	request := tuple(27, "04000000"+tuple(200, directLoss+tuple(201, "60000000 000000fa 0000000a 00000000")))
	if _, queries := askWithoutBFD(t, request, mpls.ChannelDirectLoss); len(queries) != 4 {
		t.Errorf("%d queries in a second, want one every 250 ms", len(queries))
	}
}

func TestDraftsRefreshTimerIsRaisedToWholeSeconds(t *testing.T) {
	const ms1500, ms2000 = "0016e360", "001e8480"
	reply, _ := askWithoutBFD(t, tuple(16, "08000000"+tuple(4, "e000000f"+ms1500)), mpls.ChannelFault)
	if !matches(reply, replyWith(2, 3, 1, tuple(16, "08000000"+tuple(4, "e000000f"+ms2000)))) {
		t.Errorf("%x", reply)
	}
}

func TestVerifyIntervalSetsTheRateOfThePeriodicPing(t *testing.T) {
	// Jitter takes up to a quarter off each interval.
	for interval, want := range map[string]struct{ least, most int }{"5s": {12, 17}, "20s": {3, 5}, "'off'": {0, 0}} {
		w := newWorld(t, 1)
		a, _ := w.pair(bothEnds(1, "", "encap: gach, verify_interval: "+interval))
		w.run(2 * time.Second)
		sent := w.record()
		w.run(time.Minute)
		if got := len(sentOn(mpls.ChannelEcho, a, *sent)); got < want.least || got > want.most {
			t.Errorf("%s: %d requests in a minute", interval, got)
		}
	}
}

func TestInnerLabelOfAVPNHasTTL1(t *testing.T) {
	w := newWorld(t, 1)
	r := w.router(addrB)
	w.start(addrA, paths(ingressPath("bootstrap: rfc5884")).with(ldpFEC, ldpFEC+"+vpn:rd=65000:1,prefix=203.0.113.0/24", "[100]", "[100, 200]"))
	w.run(ms)
	// The egress's first packet gives the ingress its discriminator, so that it sends BFD.
	r.send(addrA+":4784", frame.RoutedBFD, control(saysDown, uint32(w.nodes[0].session().Local), slowTimes))
	w.run(time.Second)
	sent := r.at(0)
	hasBFD := slices.ContainsFunc(sent, func(p packet) bool { return p.Data[8] == 0x45 })
	if !hasBFD || slices.ContainsFunc(sent, func(p packet) bool { return !matches(p.Data[:8], "00064eff 000c8f01") }) {
		t.Errorf("%v", sent)
	}
}
