package bfd

import (
	"bytes"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func reflected(t *testing.T, r *Reflector, request []byte) ([]byte, Discard) {
	t.Helper()
	var p Packet
	raw, verdict := p.Parse(request)
	if verdict != Accepted {
		t.Fatalf("%x: %v", request, verdict)
	}
	return r.Reflect(nil, &p, raw)
}

func TestReflectorAnswersAsRFC7880Says(t *testing.T) {
	const asked, answered = " 05 18 0000000a 01020304 0000c350 00000000 00000009", " 05 18 01020304 0000000a 0000c350 00002710 00000000"
	for _, c := range []struct {
		says, answers string
		outOfService  bool
	}{
		{"2042", "20c0", false}, {"20c2", "20c0", false}, {"2702", "20c0", false},
		{"20e2", "20d0", false}, // Poll
		{"20d2", "20c0", false}, // Final
		{"20c2", "2700", true}, {"20e2", "2710", true},
	} {
		got, verdict := reflected(t, &Reflector{RequiredMinRx: 10 * ms, OutOfService: c.outOfService}, wiretest.Hex(c.says+asked))
		if !bytes.Equal(got, wiretest.Hex(c.answers+answered)) {
			t.Errorf("%+v: %x, %v", c, got, verdict)
		}
		if again, verdict := reflected(t, &Reflector{}, got); len(again) > 0 || verdict != DiscardDemand {
			t.Errorf("an answer was answered: %x, %v", again, verdict)
		}
	}
}

func TestReflectorSignsWithTheSequenceNumberOfTheRequest(t *testing.T) {
	plain := wiretest.Hex("20c2 03 18 0000000a 01020304 0000c350 00000000 00000000")
	for typ := SimplePassword; typ <= MeticulousKeyedSHA1; typ++ {
		key, _ := NewKey(typ, 7, []byte("right"))
		wrong, _ := NewKey(typ, 7, []byte("wrong"))
		r := &Reflector{RequiredMinRx: 10 * ms, Key: key}
		for _, sequence := range []uint32{900, 5, 5} { // it has no window
			request := key.Sign(bytes.Clone(plain), sequence)
			want := key.Sign(wiretest.Hex("20c0 03 18 01020304 0000000a 0000c350 00002710 00000000"), sequence)
			if got, verdict := reflected(t, r, request); !bytes.Equal(got, want) || len(got) > len(request) {
				t.Errorf("%v: %x, %v", typ, got, verdict)
			}
		}
		_, missing := reflected(t, r, plain)
		_, forged := reflected(t, r, wrong.Sign(bytes.Clone(plain), 1))
		_, unexpected := reflected(t, &Reflector{}, key.Sign(bytes.Clone(plain), 1))
		if missing != DiscardAuthMissing || forged != DiscardAuthSecret || unexpected != DiscardAuthUnexpected {
			t.Errorf("%v: %v, %v, %v", typ, missing, forged, unexpected)
		}
	}
}

// An echoChamber is an initiator, a reflector, and a round trip between them.
type echoChamber struct {
	*harness
	reflector Reflector
	roundTrip time.Duration
	cut       bool
	inFlight  map[Instant][]byte
	sentAt    []Instant
}

func newEchoChamber(t *testing.T, key *Key) *echoChamber {
	return &echoChamber{
		harness:   newHarness(t, Config{Mode: Initiator, Remote: 0x01020304, Key: key}),
		reflector: Reflector{RequiredMinRx: ms, Key: key}, roundTrip: ms, inFlight: make(map[Instant][]byte),
	}
}

// run lets d pass, and returns the shortest and the longest gap between its packets.
func (c *echoChamber) run(d time.Duration) (shortest, longest time.Duration) {
	first := len(c.sentAt)
	for end := c.now.Add(d); c.now < end; c.wait(ms / 4) {
		if answer := c.inFlight[c.now]; answer != nil {
			c.hearBytes(answer)
		}
		for b := c.Transmit(nil, c.now, uint32(len(c.sentAt))*0x9e3779b9); b != nil; b = c.Transmit(nil, c.now, 0) {
			if c.sentAt = append(c.sentAt, c.now); !c.cut {
				c.inFlight[c.now.Add(c.roundTrip)], _ = reflected(c.t, &c.reflector, b)
			}
		}
	}
	shortest = time.Hour
	for i := max(first, 1); i < len(c.sentAt); i++ {
		gap := c.sentAt[i].Sub(c.sentAt[i-1])
		shortest, longest = min(shortest, gap), max(longest, gap)
	}
	return shortest, longest
}

func TestInitiatorGoesUpOnOneAnswerAndDownOnSilence(t *testing.T) {
	c := newEchoChamber(t, nil)
	if got := c.Transmit(nil, c.now, 0); !bytes.Equal(got, wiretest.Hex("2042 03 18 00000002 01020304 000f4240 00000000 00000000")) {
		t.Errorf("%x", got)
	}
	if c.hearBytes(wiretest.Hex("20c2 03 18 01020304 00000002 000f4240 00000000 00000000")) != DiscardDemand || c.State() != Down {
		t.Errorf("it took a request for an answer: %+v", c.Status())
	}
	if c.hearBytes(wiretest.Hex("20c0 03 18 01020304 00000002 000f4240 00000000 00000000")); c.State() != Up {
		t.Errorf("%+v", c.Status())
	}
	c.run(time.Second)
	if shortest, longest := c.run(time.Second); shortest < 7500*time.Microsecond || longest > 10*ms {
		t.Errorf("gaps from %v to %v", shortest, longest)
	}
	c.cut = true
	lastAnswer := c.sentAt[len(c.sentAt)-1].Add(c.roundTrip)
	if c.run(lastAnswer.Sub(c.now) + 30*ms - ms/4); c.State() != Up {
		t.Error("it went down early")
	}
	if c.run(ms / 4); c.State() != Down || c.Status().Diag != DiagTimeExpired || c.next().Your != 0x01020304 {
		t.Errorf("%+v", c.Status())
	}
}

func TestInitiatorFollowsTheReflectorsIntervalWithNoDown(t *testing.T) {
	key, _ := NewKey(KeyedSHA1, 1, []byte("k"))
	for _, roundTrip := range []time.Duration{ms, 25 * ms, 300 * ms} {
		c := newEchoChamber(t, key)
		c.roundTrip, c.reflector.RequiredMinRx = roundTrip, 40*ms
		if shortest, _ := c.run(3 * time.Second); shortest < 30*ms {
			t.Errorf("round trip %v: a gap of %v at the start", roundTrip, shortest)
		}
		for _, least := range []time.Duration{500 * ms, 20 * ms, 0, 200 * ms} {
			c.reflector.RequiredMinRx = least
			c.run(3 * time.Second)
			want := max(least, 10*ms)
			if shortest, longest := c.run(3 * time.Second); shortest < want*3/4 || longest > want || c.Status().DetectTime != 3*want {
				t.Errorf("round trip %v, at least %v: gaps from %v to %v; %+v", roundTrip, least, shortest, longest, c.Status())
			}
		}
		if s := c.Status(); s.State != Up || s.Downs != 0 || s.Discarded != 0 {
			t.Errorf("round trip %v: %+v", roundTrip, s)
		}
	}
}

func TestInitiatorBacksOffFromAReflectorOutOfService(t *testing.T) {
	c := newEchoChamber(t, nil)
	c.run(time.Second)
	c.reflector.OutOfService = true
	c.run(11 * ms)
	if shortest, _ := c.run(time.Minute); shortest < time.Second || c.Status().Diag != DiagNeighborDown || c.Status().Peer.State != AdminDown {
		t.Errorf("a gap of %v; %+v", shortest, c.Status())
	}
	c.cut = true
	if c.run(5 * time.Second); c.Status().Diag != DiagTimeExpired || c.Status().Peer.State == AdminDown {
		t.Errorf("a cut was hidden: %+v", c.Status())
	}
	c.cut, c.reflector.OutOfService = false, false
	if c.run(2 * time.Second); c.State() != Up {
		t.Errorf("%+v", c.Status())
	}
}

func TestInitiatorAnswersAPollWithItsNextPacket(t *testing.T) {
	c := newEchoChamber(t, nil)
	c.run(time.Second)
	c.hearBytes(wiretest.Hex("20e0 03 18 01020304 00000002 00002710 000003e8 00000000"))
	if early, first, second := c.periodicAt() > c.now && len(c.sent()) > 0, c.next(), c.next(); early || first.Flags != Final|Demand || second.Flags != Demand {
		t.Errorf("%v, %+v, %+v", early, first, second)
	}
}

func TestReplayedAnswerKeepsNoInitiatorUp(t *testing.T) {
	for typ := KeyedMD5; typ <= MeticulousKeyedSHA1; typ++ {
		key, _ := NewKey(typ, 1, []byte("k"))
		c := newEchoChamber(t, key)
		c.run(time.Second)
		c.cut = true
		c.run(2 * ms)
		for _, answer := range c.inFlight {
			if verdict := c.hearBytes(answer); verdict != DiscardAuthSequence || c.State() != Up {
				t.Fatalf("%v: %v; %+v", typ, verdict, c.Status())
			}
		}
	}
}

func TestUpDiagnosticIsSentAtOnceAndOnlyWhileUp(t *testing.T) {
	h := newHarness(t, Config{})
	if h.SetUpDiag(DiagConcatenatedPathDown); h.next().Diag != DiagNone || h.reach(Up).next().Diag != 6 {
		t.Errorf("%+v", h.Status())
	}
	if h.SetUpDiag(DiagReverseConcatenatedPathDown); h.sent()[0].Diag != 8 {
		t.Errorf("%+v", h.Status())
	}
}
