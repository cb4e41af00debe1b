package mpls

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestStackMatchesRFC3032(t *testing.T) {
	for _, tc := range []struct {
		stack Stack
		wire  string
	}{
		{Stack{{100, 0, 255}}, "000641ff"},
		{Stack{{MaxLabel, 7, 64}, {GAL, 5, 1}}, "fffffe40 0000db01"},
		{Stack{{RouterAlert, 0, 1}, {ExplicitNull, 0, 255}}, "00001001 000001ff"},
	} {
		wire := wiretest.Hex(tc.wire)
		if got := tc.stack.Append(nil); !bytes.Equal(got, wire) {
			t.Errorf("%v encodes as %x, want %x", tc.stack, got, wire)
		}
		got, rest, err := ParseStack(nil, append(wire, 0x45))
		if err != nil || !slices.Equal(got, tc.stack) || !bytes.Equal(rest, []byte{0x45}) {
			t.Errorf("%x parses as %v, rest %x, error %v", wire, got, rest, err)
		}
	}
}

func TestStackWithoutBottomIsMalformed(t *testing.T) {
	for _, wire := range []string{"", "000641", "000640ff", "000640ff 0006"} {
		if _, _, err := ParseStack(nil, wiretest.Hex(wire)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%q: error %v", wire, err)
		}
	}
}

func TestACHMatchesRFC5586(t *testing.T) {
	if got := AppendACH(nil, ChannelCC); !bytes.Equal(got, wiretest.Hex("10000022")) {
		t.Errorf("encoded %x", got)
	}
	if c, rest, err := ParseACH(wiretest.Hex("10ff0025 ab")); c != ChannelEcho || len(rest) != 1 || err != nil {
		t.Errorf("with reserved bits set: %v, %x, %v", c, rest, err)
	}
	for _, wire := range []string{"100000", "00000022", "11000022"} {
		if _, _, err := ParseACH(wiretest.Hex(wire)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: error %v", wire, err)
		}
	}
}

func TestLabelTextIsReadBack(t *testing.T) {
	for text, want := range map[string]Label{"16": 16, "1048575": MaxLabel, "implicit-null": 3, "explicit-null": 0} {
		if got, err := ParseLabel(text); got != want || err != nil || got.String() != text {
			t.Errorf("%s: %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "-1", "1048576", "null"} {
		if _, err := ParseLabel(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestIdentifiersPrintAsInRFC6370(t *testing.T) {
	id, err := ParseNodeID("192.0.2.1")
	if id != 0xc0000201 || err != nil {
		t.Fatalf("%x, %v", uint32(id), err)
	}
	if got := (LSPMEPID{Node{65000, id}, 7, 1}).String(); got != "65000::192.0.2.1::7::1" {
		t.Error(got)
	}
	if _, err := ParseNodeID("2001:db8::1"); err == nil {
		t.Error("an IPv6 address was accepted")
	}
}
