package mpls

import (
	"bytes"
	"errors"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestMEPIDsMatchRFC6428(t *testing.T) {
	node := Node{65000, 0xc0000201}
	for _, c := range []struct {
		id         MEPID
		text, wire string
	}{
		{SectionMEPID{node, 5}, "section:65000::192.0.2.1::5", "0000 000c 0000fde8 c0000201 00000005"},
		{LSPMEPID{node, 7, 1}, "65000::192.0.2.1::7::1", "0001 000c 0000fde8 c0000201 0007 0001"},
		{PWMEPID{node, 42, 1, "\x00\x01\x02"}, "pw:65000::192.0.2.1::42,agi=1:000102", "0002 0011 0000fde8 c0000201 0000002a 01 03 000102"},
		{PWMEPID{Node: node, AC: 42}, "pw:65000::192.0.2.1::42,agi=0:", "0002 000e 0000fde8 c0000201 0000002a 00 00"},
	} {
		wire := wiretest.Hex(c.wire)
		if got := AppendSourceMEP(nil, c.id); !bytes.Equal(got, wire) || c.id.String() != c.text || c.id.At() != node {
			t.Errorf("%v: %x", c.id, got)
		}
		if got, err := ParseSourceMEP(append(wire, 0, 0, 0)); got != c.id {
			t.Errorf("%s with a link's padding: %v, %v", c.wire, got, err)
		}
		if got, err := ParseMEPID(c.text); got != c.id {
			t.Errorf("%s: %v, %v", c.text, got, err)
		}
		for n := range wire {
			if _, err := ParseSourceMEP(wire[:n]); !errors.Is(err, ErrMalformed) {
				t.Errorf("%x: %v", wire[:n], err)
			}
		}
	}
}

func TestMEPIDOfAnotherTypeOrLengthIsKeptAsItCame(t *testing.T) {
	for wire, want := range map[string]string{
		"0009 0002 abcd":     "unknown:type=9,value=abcd",
		"0001 0004 00000001": "unknown:type=1,value=00000001",
	} {
		if got, err := ParseSourceMEP(wiretest.Hex(wire)); err != nil || got.String() != want {
			t.Errorf("%s: %v, %v", wire, got, err)
		}
	}
}

func TestBadMEPIDTextIsRefused(t *testing.T) {
	for _, text := range []string{
		"", "192.0.2.1", "0::192.0.2.1::7", "0::192.0.2.1::65536::1", "0::x::7::1", "section:0::192.0.2.1::1::2",
		"pw:0::192.0.2.1::1", "pw:0::192.0.2.1::1,agi=1:0g",
	} {
		if m, err := ParseMEPID(text); err == nil {
			t.Errorf("%q: %v", text, m)
		}
	}
}
