package sim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

// These tests back rows of docs/conformance.md. They judge by the packets that a node
// sends, and not by what it reports about itself.

// sentOn returns what a node sent on one channel of the G-ACh. Each packet's Data is the message alone.
func sentOn(channel mpls.Channel, n *simNode, all []packet) (found []packet) {
	for _, p := range all {
		if c, message := channelOf(p.Data); c == channel && p.from == n.ethernet() {
			p.Data = message
			found = append(found, p)
		}
	}
	return found
}

func TestSecretIsGivenAsTextOrAsAnyBytesInHexadecimal(t *testing.T) {
	for _, typ := range []bfd.AuthType{bfd.SimplePassword, bfd.KeyedMD5, bfd.MeticulousKeyedSHA1} {
		for given, secret := range map[string]string{"secret: 'c0ffee A~'": "c0ffee A~", "secret_hex: 00fF800a20": "\x00\xff\x80\n ", "secret_hex: 0012": "\x00\x12"} {
			w := newWorld(t, 1)
			n := w.neighbourOf(3784)
			w.start(addrB, setup{keys: fmt.Sprintf("{id: 7, type: %v, %s}", typ, given), peers: []string{peer(addrA, addrB, oneHop+", key: 7")}})
			w.run(ms)
			key, _ := bfd.NewKey(typ, 7, []byte(secret))
			if got := n.received[0].Data; !isSignedWith(key, got) {
				t.Errorf("%v, %s: %x", typ, given, got)
			}
		}
	}
}

// isSignedWith signs a BFD packet again, and compares. A nil key wants no authentication.
func isSignedWith(key *bfd.Key, got []byte) bool {
	const authPresent = 4
	want := slices.Clone(got[:24])
	want[1], want[3] = want[1]&^authPresent, 24
	var sequence uint32
	if len(got) >= 32 {
		sequence = binary.BigEndian.Uint32(got[28:])
	}
	if key != nil {
		want = key.Sign(want, sequence)
	}
	return bytes.Equal(got, want)
}

func TestDiscriminatorsSequenceNumbersAndLoopbackAddressesAreRandom(t *testing.T) {
	const runs = 4
	seen := map[string][]string{}
	for seed := range uint64(runs) {
		w := newWorld(t, seed)
		sent := w.record()
		x := twoWay("bootstrap: rfc7759, key: 7", 0)
		a, b := w.pair(x.a, x.b)
		w.run(time.Second)
		for _, n := range []*simNode{a, b} {
			first := labelledBFD(n, *sent)[0]
			for field, value := range map[string][]byte{"destination": first[20:24], "discriminator": first[36:40], "sequence number": first[60:64]} {
				what := fmt.Sprint(field, " from ", n.address)
				if slices.Contains(seen[what], string(value)) {
					t.Errorf("the %s is %x again", what, value)
				}
				seen[what] = append(seen[what], string(value))
			}
		}
	}
}

// labelledBFD returns a node's frames that have one label and an IPv4 header without
// options. An echo request has the Router Alert option.
func labelledBFD(n *simNode, all []packet) (frames [][]byte) {
	for _, p := range all {
		if p.from == n.ethernet() && p.Data[4] == 0x45 {
			frames = append(frames, p.Data)
		}
	}
	return frames
}

func TestUnknownYourDiscriminatorIsDiscardedEvenFromThePeersAddress(t *testing.T) {
	_, b, n := peerAndNeighbour(t, oneHop)
	n.say(saysDown, n.meet(b)+1)
	b.expectState(bfd.Up)
	if b.dropped(drop.NoSession) != 1 {
		t.Error(b.Drops.Snapshot())
	}
}

func TestPeriodicRequestsCarryTheDiscriminatorWhileTheSessionIsNotUp(t *testing.T) {
	w := newWorld(t, 1)
	e := (&oldEgress{code: "03", bfdPort: 4784}).start(w)
	a := w.start(addrA, paths(ingressPath("bootstrap: rfc5884")))
	w.run(time.Second)
	a.expectState(bfd.Up)
	e.onPacket, e.received = func(packet) {}, nil
	w.run(time.Minute)
	a.expectState(bfd.Down)
	// This leaves out BFD, which has no IP option, and the trace of the failure, which has a low TTL.
	requests := slices.DeleteFunc(e.received, func(p packet) bool { return !matches(p.Data[:5], "00064fff 46") })
	want := wiretest.Hex(fmt.Sprintf("000f 0004 %08x", uint32(a.session().Local)))
	if len(requests) < 5 || slices.ContainsFunc(requests, func(p packet) bool { return !bytes.HasSuffix(p.Data, want) }) {
		t.Errorf("%d requests, which should all end with %x", len(requests), want)
	}
}

func TestBothEndsKeepTheirHeadersAndDiscriminatorsUnderLabelsWhileUp(t *testing.T) {
	w := newWorld(t, 1)
	x := twoWay("bootstrap: rfc5884, verify_interval: 10s", 0)
	a, b := w.pair(x.a, x.b)
	w.run(2 * time.Second)
	localA, localB := uint32(a.session().Local), uint32(b.session().Local)
	sent := w.record()
	w.run(30 * time.Second)
	const form = "%s 45c0 0034 0000 4000 0111 xxxx %s 7fxxxxxx xxxx 0ec8 0020 xxxx 20c0 0318 %08x %08x " + fastTimes
	for n, want := range map[*simNode]string{a: fmt.Sprintf(form, "00064fff", "c0000201", localA, localB), b: fmt.Sprintf(form, "00065fff", "c0000202", localB, localA)} {
		frames := slices.CompactFunc(labelledBFD(n, *sent), bytes.Equal)
		if len(frames) != 1 || !matches(frames[0], want) || binary.BigEndian.Uint16(frames[0][24:]) < 49152 {
			t.Errorf("%v sent %x", n.address, frames)
		}
	}
}

func TestRemovingAFECRemovesEverySessionOfIt(t *testing.T) {
	w, b, r := egressAndRouter(t, setup{})
	r.ask(ldpStack + disc5884)
	r.ask(ldpStack + "000f 0004 80000002")
	w.router("192.0.2.9").ask(ldpStack + disc5884)
	before := len(b.sessions())
	b.reload(egressPath, "{name: other, fec: 'ldp:10.0.0.0/8', in: {label: 200}}")
	w.run(ms)
	if before != 3 || len(b.sessions()) != 0 {
		t.Errorf("of %d sessions, these stay:%s", before, brief(b.sessions()...))
	}
}

func TestTimeoutOnTheGAChSendsDiagnostic1AndKeepsTheRemoteDiscriminator(t *testing.T) {
	for _, mode := range []string{"encap: gach", "mode: independent"} {
		for _, dialect := range []string{"rfc7759", "draft01", "none"} {
			w := newWorld(t, 1)
			a, b := w.pair(bothEnds(1, "", mode+", bootstrap: "+dialect))
			w.run(2 * time.Second)
			w.expectHealthy(a, b)
			want := map[*simNode]string{}
			for _, n := range []*simNode{a, b} {
				s := n.watching()[0]
				want[n] = fmt.Sprintf("2140 0318 %08x %08x", uint32(s.Local), uint32(s.Peer.Discriminator))
			}
			w.carry = lose
			w.run(100 * ms)
			sent := w.record()
			w.run(10 * time.Second)
			for n, want := range want {
				// In the independent mode, the node's source stays Up.
				down := slices.DeleteFunc(sentOn(mpls.ChannelCC, n, *sent), func(p packet) bool { return bfd.State(p.Data[1]>>6) == bfd.Up })
				if len(down) < 9 || slices.ContainsFunc(down, func(p packet) bool { return !matches(p.Data[:12], want) }) {
					t.Errorf("%s, %s: %v sent %d packets that are not Up, and each should start with %s", mode, dialect, n.address, len(down), want)
				}
			}
		}
	}
}

func TestInitiatorStartsAsSoonAsItIsGivenTheTargetsDiscriminator(t *testing.T) {
	w := newWorld(t, 1)
	r, a := w.router(addrB), w.start(addrA, pseudowire(addrA, "vccv: {}"))
	w.run(10 * time.Second)
	if len(r.received) != 0 {
		t.Fatalf("without a target it sent %x", r.received[0].Data)
	}
	a.reload("vccv: {}", "vccv: {}, monitor: {sbfd: 1.2.3.4, interval: 10ms}")
	w.run(ms)
	const want = "2042 03 18 xxxxxxxx 01020304 000f4240 00000000 00000000"
	if len(r.received) != 1 || !matches(r.received[0].Data[len(r.received[0].Data)-24:], want) {
		t.Errorf("with a target it sent %v", r.received)
	}
}

func TestIntegrityFlagDecidesHowTheEgressAuthenticates(t *testing.T) {
	const withI, withoutI, namesKey7 = "35800000", "31800000", "0067 0004 05070000"
	named, _ := bfd.NewKey(bfd.MeticulousKeyedSHA1, 7, []byte("s3cret"))
	allZero, _ := bfd.NewKey(bfd.KeyedSHA1, 0, make([]byte, 20))
	for request, want := range map[string]*bfd.Key{
		rfc7759(withI, namesKey7):    named,
		rfc7759(withI, ""):           allZero,
		rfc7759(withoutI, namesKey7): nil,
		rfc7759(withoutI, ""):        nil,
		"0010 0014 80000000 0001 000c 22800000 0001 0004 80000001": allZero,
		"0010 0014 80000000 0001 000c 22000000 0001 0004 80000001": nil,
	} {
		_, _, r := egressAndRouter(t, setup{keys: key7})
		r.ask(ldpStack + request)
		if got := r.at(4784); len(got) != 1 || !isSignedWith(want, got[0].Data) {
			t.Errorf("%s: %v", request, got)
		}
	}
}

func TestBothEndsSendCCAndCVInTheAgreedClass(t *testing.T) {
	for _, dialect := range []string{"rfc7759", "draft01"} {
		w := newWorld(t, 1)
		sent := w.record()
		a, b := w.pair(bothEnds(1, "", "cv: true, traffic_class: 5, bootstrap: "+dialect))
		w.run(2 * time.Second)
		w.expectHealthy(a, b)
		for _, p := range *sent {
			if c, _ := channelOf(p.Data); (c == mpls.ChannelCC || c == mpls.ChannelCV) && p.Data[2]>>1&7 != 5 {
				t.Fatalf("%s: %v sent %x", dialect, p.from, p.Data)
			}
		}
	}
}

func TestBothEndsQueryAtTheAgreedInterval(t *testing.T) {
	const response = 0x08
	for _, dialect := range []string{"rfc7759", "draft01"} {
		w := newWorld(t, 1)
		a, b := w.pair(bothEnds(1, "", "encap: gach, loss: {mode: direct, interval: 200ms}, delay: {interval: 500ms}, bootstrap: "+dialect))
		w.run(2 * time.Second)
		sent := w.record()
		w.run(10 * time.Second)
		for channel, want := range map[mpls.Channel]int{mpls.ChannelDirectLoss: 50, mpls.ChannelDelay: 20} {
			for _, n := range []*simNode{a, b} {
				queries := slices.DeleteFunc(sentOn(channel, n, *sent), func(p packet) bool { return p.Data[0]&response != 0 })
				if len(queries) != want {
					t.Errorf("%s: %v sent %d queries on %v, want %d", dialect, n.address, len(queries), channel, want)
				}
			}
		}
	}
}

func TestIngressAsksForFaultMessagesWithTheFlagAndTheSubTLV(t *testing.T) {
	for dialect, want := range map[string][2]string{
		"rfc7759": {"001b xxxx a0000000", "012c xxxx xx000007"},
		"draft01": {"0010 xxxx 88000000", "0004 0008 xxxxxxxx 006acfc0"},
	} {
		w := newWorld(t, 1)
		r := w.router(addrB)
		w.start(addrA, paths(ingressTP("encap: gach, fault: {refresh: 7s}, bootstrap: "+dialect)))
		w.run(ms)
		for _, part := range want {
			if !containsPattern(r.received[0].Data, part) {
				t.Errorf("%s: no %s in %x", dialect, part, r.received[0].Data)
			}
		}
	}
}

// containsPattern reports whether any part of data matches.
func containsPattern(data []byte, pattern string) bool {
	size := len(bytes.ReplaceAll([]byte(pattern), []byte(" "), nil)) / 2
	for ; len(data) >= size; data = data[1:] {
		if matches(data[:size], pattern) {
			return true
		}
	}
	return false
}

// askForRefresh asks a new egress for fault messages. word starts the Fault Management Signal sub-TLV.
func askForRefresh(t *testing.T, word uint32) (w *world, b *simNode, reply []byte) {
	w, b, r := egressAndRouter(t, setup{paths: []string{egressTP}})
	reply = r.ask(fmt.Sprintf("%s 001b 001c a0000000 0064 000c 32800000 0065 0004 80000001 012c 0004 %08x", tpStack, word))
	return w, b, reply
}

// flagsEAndT enables fault messages, and says that the request sets their refresh timer.
const flagsEAndT = 0xa0000000

func TestEgressRefreshesAtEveryTimerFrom1To20SecondsAndAtNoOther(t *testing.T) {
	for asked := range uint32(21) {
		w, b, reply := askForRefresh(t, flagsEAndT|asked)
		want := max(asked, 1)
		if !containsPattern(reply, fmt.Sprintf("012c 0004 %08x", flagsEAndT|want)) {
			t.Errorf("%d s: the reply is %x", asked, reply)
		}
		sent := w.record()
		if _, err := b.setLocked("p", true); err != nil {
			t.Fatal(err)
		}
		w.run(23 * time.Second)
		// The first three messages are one second apart (RFC 6427 section 5.1).
		got := sentOn(mpls.ChannelFault, b, *sent)
		if len(got) < 4 || uint32(got[3].Data[3]) != want || got[3].at.Sub(got[2].at) != time.Duration(want)*time.Second {
			t.Errorf("%d s: it sent %v", asked, got)
		}
	}
	if _, b, reply := askForRefresh(t, flagsEAndT|21); !matches(reply, replyWith(2, 32, 0, "")) || len(b.sessions()) != 0 {
		t.Errorf("21 s: the reply is %x", reply)
	}
}

func TestRefreshTimerInTheConfigIs1To20Seconds(t *testing.T) {
	for refresh, valid := range map[string]bool{"0s": false, "999ms": false, "1s": true, "20s": true, "21s": false} {
		a := newWorld(t, 1).start(addrA, setup{})
		_, err := a.tryReload(paths(ingressTP("encap: gach, fault: {refresh: " + refresh + "}")))
		if (err == nil) != valid {
			t.Errorf("%s: %v", refresh, err)
		}
	}
}

func TestReservedBitsOfTheFaultSubTLVAreIgnoredAndNotSentBack(t *testing.T) {
	const reserved = 0x1fffe000
	if _, _, reply := askForRefresh(t, flagsEAndT|reserved|7); !containsPattern(reply, "012c 0004 a0000007") {
		t.Errorf("%x", reply)
	}
}
