package bfd

import (
	"bytes"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestMain(m *testing.M) { wiretest.RunSeeded(m) }

const ms = time.Millisecond

func TestPacketMatchesRFC5880(t *testing.T) {
	want := Packet{
		Diag: DiagNeighborDown, State: Init, Flags: Poll | ControlPlaneIndependent | Demand,
		My: 0x80000001, Your: 0xffffffff,
		Timers: Timers{3300 * time.Microsecond, time.Second, 5}, RequiredMinEchoRx: MaxInterval,
	}
	wire := wiretest.Hex("23 aa 05 18 80000001 ffffffff 00000ce4 000f4240 ffffffff")
	if got := want.Append(nil); !bytes.Equal(got, wire) {
		t.Errorf("encoded %x", got)
	}
	var got Packet
	if raw, verdict := got.Parse(append(wire, 0xde, 0xad)); verdict != Accepted || got != want || !bytes.Equal(raw, wire) {
		t.Errorf("parsed %+v, %v, %x", got, verdict, raw)
	}
}

func TestParseAppliesEachDiscardRule(t *testing.T) {
	const timers = "000f4240 000f4240 00000000"
	for wire, want := range map[string]Discard{
		"00 c0 03 18 00000001 00000002" + timers:        DiscardVersion,
		"40 c0 03 18 00000001 00000002" + timers:        DiscardVersion,
		"20 c0 03 18 00000001 00000002":                 DiscardLength,
		"20 c0 03 17 00000001 00000002" + timers:        DiscardLength,
		"20 c0 03 19 00000001 00000002" + timers:        DiscardLength,
		"20 c4 03 19 00000001 00000002" + timers + "01": DiscardLength,
		"20 c0 00 18 00000001 00000002" + timers:        DiscardDetectMult,
		"20 c1 03 18 00000001 00000002" + timers:        DiscardMultipoint,
		"20 40 03 18 00000000 00000002" + timers:        DiscardMyDiscriminator,
		// A zero Your Discriminator is judged by the packet's state.
		"20 c0 03 18 00000001 00000000" + timers: DiscardYourDiscriminator,
		"20 80 03 18 00000001 00000000" + timers: DiscardYourDiscriminator,
		"20 40 03 18 00000001 00000000" + timers: Accepted,
		"20 00 03 18 00000001 00000000" + timers: Accepted,
	} {
		if _, got := new(Packet).Parse(wiretest.Hex(wire)); got != want {
			t.Errorf("%s: %v, want %v", wire, got, want)
		}
	}
}

func TestAnyAcceptedPacketEncodesToItsOwnBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		wire := rapid.SliceOfN(rapid.Byte(), headerLen, headerLen).Draw(t, "wire")
		wire[0], wire[3] = Version<<5|wire[0]&0x1f, headerLen
		wire[1] &^= byte(AuthPresent | Multipoint)
		wire[2], wire[4], wire[8] = max(wire[2], 1), max(wire[4], 1), max(wire[8], 1)
		var p Packet
		if _, verdict := p.Parse(wire); verdict != Accepted || !bytes.Equal(p.Append(nil), wire) {
			t.Fatalf("%v: %x", verdict, p.Append(nil))
		}
	})
}
