package lspping

import (
	"bytes"
	"errors"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestMain(m *testing.M) { wiretest.RunSeeded(m) }

const (
	requestHeader = "0001 0001 01 02 00 00 11223344 00000009 83aa7e81 80000000 00000000 00000000"
	ldpStack      = "0001 000c 0001 0005 c0000202 20000000"
	everyTLV      = ldpStack + `
		0003 0003 02aabb00
		0005 0004 00000009
		0009 0008 0063 0001 ee000000
		000a 0004 c0000000
		000d 0008 00000005 c0000201
		000e 0008 00000006 c0000202
		000f 0004 fedcba98
		8001 0002 01020000`
)

func TestMessageMatchesRFC8029(t *testing.T) {
	wire := wiretest.Hex(requestHeader + everyTLV)
	want := Message{
		Flags: ValidateFEC, Type: Request, ReplyMode: ReplyUDP, Handle: 0x11223344, Sequence: 9,
		Sent: NewTimestamp(time.Unix(1, 500_000_000)),
		TLVs: []TLV{
			mustFECs(t, "ldp:192.0.2.2/32"), Pad{PadCopy, []byte{0xaa, 0xbb}}, Vendor(9),
			ErroredTLVs{{99, []byte{0xee}}}, ReplyTOS(0xc0),
			SourceID{Global: 5, ID: 0xc0000201}, DestinationID{Global: 6, ID: 0xc0000202},
			BFDDiscriminator(0xfedcba98), RawTLV{0x8001, []byte{1, 2}},
		},
	}
	if got, err := want.Append(nil); err != nil || !bytes.Equal(got, wire) {
		t.Errorf("error %v\n got %x\nwant %x", err, got, wire)
	}
	if got, err := Parse(wire); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("error %v\n got %+v\nwant %+v", err, got, want)
	}
}

func TestMalformedRequestKeepsItsHeader(t *testing.T) {
	for name, wire := range map[string]string{
		"version 2":           "0002" + requestHeader[4:] + ldpStack,
		"TLV past the end":    requestHeader + "0001 0010 0001 0005 c0000202 20000000",
		"stray bytes":         requestHeader + ldpStack + "0000",
		"short FEC":           requestHeader + "0001 0008 0001 0004 c0000202",
		"prefix length 33":    requestHeader + "0001 000c 0001 0005 c0000202 21000000",
		"empty pad":           requestHeader + ldpStack + "0003 0000",
		"short discriminator": requestHeader + ldpStack + "000f 0002 00010000",
		"long discriminator":  requestHeader + ldpStack + "000f 0008 00000001 00000000",
	} {
		m, err := Parse(wiretest.Hex(wire))
		if !errors.Is(err, ErrMalformed) || errors.Is(err, ErrNoHeader) || m.Handle != 0x11223344 {
			t.Errorf("%s: handle %x, error %v", name, m.Handle, err)
		}
	}
	if _, err := Parse(wiretest.Hex(requestHeader)[:31]); !errors.Is(err, ErrNoHeader) {
		t.Errorf("31 bytes: %v", err)
	}
}

func TestAnswerCopiesTheHeaderAndOnlyAPadThatAsks(t *testing.T) {
	const reply = "0001 0000 02 02 03 01 11223344 00000009 83aa7e81 80000000 83aa7e82 00000000"
	for pad, want := range map[string]string{"0003 0002 01aa0000": reply, "0003 0002 02aa0000": reply + "0003 0002 02aa0000"} {
		request, err := Parse(wiretest.Hex(requestHeader + ldpStack + pad))
		if err != nil {
			t.Fatal(err)
		}
		answer := request.Answer(Result{Egress, 1}, time.Unix(2, 0))
		if got, _ := answer.Append(nil); !bytes.Equal(got, wiretest.Hex(want)) {
			t.Errorf("pad %s: %x", pad, got)
		}
	}
}

func TestOverlongTLVIsRefused(t *testing.T) {
	m := Message{TLVs: []TLV{Pad{PadDrop, make([]byte, 1<<16-1)}}}
	if _, err := m.Append(nil); err == nil {
		t.Fatal("a TLV of 65536 bytes was encoded")
	}
}

func TestDamagedMessageFailsOrKeepsItsMeaning(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		wire := wiretest.Hex(requestHeader + everyTLV)
		for range rapid.IntRange(1, 4).Draw(t, "changes") {
			wire[rapid.IntRange(0, len(wire)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "to")
		}
		m, err := Parse(wire[:len(wire)-rapid.IntRange(0, 12).Draw(t, "cut")])
		if err != nil {
			if !errors.Is(err, ErrMalformed) {
				t.Fatal(err)
			}
			return
		}
		again, _ := m.Append(nil)
		if got, err := Parse(again); err != nil || !reflect.DeepEqual(got, m) {
			t.Fatalf("error %v\n got %+v\nwant %+v", err, got, m)
		}
	})
}
