package bfd

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

var authTypes = []AuthType{SimplePassword, KeyedMD5, MeticulousKeyedMD5, KeyedSHA1, MeticulousKeyedSHA1}

func mustKey(t testing.TB, typ AuthType, id KeyID, secret string) *Key {
	t.Helper()
	k, err := NewKey(typ, id, []byte(secret))
	if err != nil {
		t.Fatal(err)
	}
	return k
}

func signed(k *Key, sequence uint32) []byte {
	p := Packet{State: Up, My: 0x80000001, Your: 2, Timers: Timers{10 * ms, 20 * ms, 3}}
	return k.Sign(p.Append(nil), sequence)
}

// The digests come from Python's hashlib, over each packet with the padded secret in place.
func TestSignMatchesRFC5880(t *testing.T) {
	const body = "80000001 00000002 00002710 00004e20 00000000"
	for typ, want := range map[AuthType]string{
		SimplePassword:      "20c40321" + body + "01 09 07 736563726574",
		KeyedMD5:            "20c40330" + body + "02 18 07 00 ffffffff 423f6cf6884f2423999efaf9d9a0ac64",
		MeticulousKeyedMD5:  "20c40330" + body + "03 18 07 00 ffffffff ac2dafbe029cc6a987f26521bae64179",
		KeyedSHA1:           "20c40334" + body + "04 1c 07 00 ffffffff 406f7ad40c90c84a184c85ddd845c61789381ff0",
		MeticulousKeyedSHA1: "20c40334" + body + "05 1c 07 00 ffffffff 3d7b5e25a70744cfe1fad80cd1fb15c7676e64e8",
	} {
		k, wire := mustKey(t, typ, 7, "secret"), wiretest.Hex(want)
		if got := signed(k, math.MaxUint32); !bytes.Equal(got, wire) {
			t.Errorf("%v: %x", typ, got)
		}
		if got := verify(k, wire, &replayWindow{}); got != Accepted {
			t.Errorf("%v: %v", typ, got)
		}
	}
}

func TestWrongKeyIsDiscardedAndTeachesNothing(t *testing.T) {
	for i, typ := range authTypes {
		k := mustKey(t, typ, 7, "secret")
		longer := signed(k, 1)
		longer[headerLen+1]++
		for want, wire := range map[Discard][]byte{
			DiscardAuthType:   signed(mustKey(t, authTypes[(i+1)%len(authTypes)], 7, "secret"), 1),
			DiscardAuthKeyID:  signed(mustKey(t, typ, 8, "secret"), 1),
			DiscardAuthSecret: signed(mustKey(t, typ, 7, "Secret"), 1),
			DiscardAuthLength: longer,
		} {
			var w replayWindow
			if got := verify(k, wire, &w); got != want || w.known {
				t.Errorf("%v: %v, want %v; window %+v", typ, got, want, w)
			}
		}
		for n := headerLen + 2; n < len(longer); n++ {
			if got := verify(k, signed(k, 1)[:n], &replayWindow{}); got != DiscardAuthLength {
				t.Errorf("%v cut to %d bytes: %v", typ, n, got)
			}
		}
	}
}

func TestDigestCoversEveryBit(t *testing.T) {
	for _, typ := range authTypes[1:] {
		k := mustKey(t, typ, 7, "secret")
		for bit := range 8 * len(signed(k, 1)) {
			wire := signed(k, 1)
			wire[bit/8] ^= 1 << (bit % 8)
			if verify(k, wire, &replayWindow{}) == Accepted {
				t.Errorf("%v: bit %d is not covered", typ, bit)
			}
		}
	}
}

func TestSequenceWindowWraps(t *testing.T) {
	const last = math.MaxUint32 - 3
	for _, typ := range authTypes[1:] {
		k := mustKey(t, typ, 7, "secret")
		for ahead, want := range map[int]bool{-1: false, 0: !typ.meticulous(), 1: true, 4: true, 9: true, 10: false} {
			w := replayWindow{last: last, known: true}
			if got := verify(k, signed(k, last+uint32(ahead)), &w); (got == Accepted) != want {
				t.Errorf("%v, %d ahead: %v", typ, ahead, got)
			}
		}
	}
}

func TestSequenceIsLearnedAfreshAfterTwoDetectionTimes(t *testing.T) {
	k := mustKey(t, MeticulousKeyedSHA1, 7, "secret")
	h := newHarness(t, Config{Key: k, Timers: Timers{10 * ms, 10 * ms, 3}})
	h.hearBytes(signed(k, 500))
	h.now = h.now.Add(60*ms - 1)
	if got := h.hearBytes(signed(k, 1)); got != DiscardAuthSequence {
		t.Errorf("just before: %v", got)
	}
	h.now++
	if got := h.hearBytes(signed(k, 1)); got != Accepted {
		t.Errorf("at twice the detection time: %v", got)
	}
}

func TestSentSequenceWrapsAndStepsAsItsTypeSays(t *testing.T) {
	for typ, want := range map[AuthType][]uint32{
		MeticulousKeyedMD5: {math.MaxUint32, 0, 1, 2},
		KeyedMD5:           {math.MaxUint32, math.MaxUint32, 0, 0}, // once a second
	} {
		s, _ := NewSession(Config{Local: 1, Timers: Timers{ms, ms, 3}, Key: mustKey(t, typ, 7, "secret")}, math.MaxUint32)
		now := Instant(time.Hour)
		for i := range want {
			if got := binary.BigEndian.Uint32(s.Transmit(nil, now, 0)[headerLen+4:]); got != want[i] {
				t.Errorf("%v, packet %d: sequence %d, want %d", typ, i, got, want[i])
			}
			now = s.Deadline()
		}
	}
}

func TestAuthBitMustMatchTheSession(t *testing.T) {
	k := mustKey(t, KeyedSHA1, 7, "secret")
	if got := newHarness(t, Config{}).hearBytes(signed(k, 1)); got != DiscardAuthUnexpected {
		t.Error(got)
	}
	h := newHarness(t, Config{Key: k})
	if got := h.hear(Down, 0); got != DiscardAuthMissing || h.State() != Down || h.Remote() != 0 {
		t.Error(got, h.Status())
	}
}

func TestIntegrityKeyIsAllZeroUnderAnyID(t *testing.T) {
	if got := verify(IntegrityKey(), signed(mustKey(t, KeyedSHA1, 9, "\x00"), 1), &replayWindow{}); got != Accepted {
		t.Error(got)
	}
}

func TestSecretLengthIsChecked(t *testing.T) {
	for typ, most := range map[AuthType]int{SimplePassword: 16, KeyedMD5: 16, MeticulousKeyedMD5: 16, KeyedSHA1: 20, MeticulousKeyedSHA1: 20} {
		for n, ok := range map[int]bool{0: false, 1: true, most: true, most + 1: false} {
			if _, err := NewKey(typ, 1, make([]byte, n)); (err == nil) != ok {
				t.Errorf("%v with %d bytes: %v", typ, n, err)
			}
		}
	}
}

func TestKeyNeverPrintsItsSecret(t *testing.T) {
	k := mustKey(t, SimplePassword, 7, "hunter2")
	if got := fmt.Sprintf("%v|%+v|%#v|%s|%x", k, *k, k, k, *k); got != strings.Repeat("|key 7 (simple)", 5)[1:] {
		t.Error(got)
	}
}

// verify authenticates a packet as a session with that window would.
func verify(k *Key, wire []byte, w *replayWindow) Discard {
	s := Session{config: Config{Key: k}, window: *w, detectTime: time.Hour}
	verdict := s.authenticate(0, &Packet{Flags: AuthPresent, Timers: Timers{DetectMult: wire[2]}}, wire)
	*w = s.window
	return verdict
}

func TestKeyedSequenceStepsWhenThePacketChanges(t *testing.T) {
	for _, typ := range []AuthType{KeyedMD5, KeyedSHA1} {
		h := newHarness(t, Config{Key: mustKey(t, typ, 7, "secret")})
		h.sent()
		h.Disable(DiagAdminDown)
		if got := binary.BigEndian.Uint32(h.Transmit(nil, h.now, 0)[headerLen+4:]); got != 1 {
			t.Errorf("%v: the second packet has the sequence number %d", typ, got)
		}
	}
}

func TestReservedByteOfAKeyedSectionIsIgnored(t *testing.T) {
	for _, typ := range authTypes[1:] {
		k := mustKey(t, typ, 7, "secret")
		wire := signed(k, 1)
		wire[headerLen+3] = 0xff
		copy(wire[headerLen+authHeaderLen:], k.secret)
		k.replaceSecretWithDigest(wire)
		if got := verify(k, wire, &replayWindow{}); got != Accepted {
			t.Errorf("%v: %v", typ, got)
		}
	}
}
